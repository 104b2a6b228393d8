// The probability of a given design, and the rollouts behind it.
#include <fmt/format.h>

#include "host/design/pricing.hpp"
#include "host/plant/validate.hpp"
#include "host/studies/session.hpp"

namespace dsml {
namespace {

constexpr double kMaxReplayedValues = 2e7;

Evaluation evaluate_in(engine::Dynamics dynamics, const Problem& problem, const Design& design,
                       const Options& options) {
  return engine::on_all_ranks(options, [&](backend::ProcessGroup& group) {
    const engine::Plant plant(problem);
    if (std::ssize(design.points) > engine::kMaxPoints) {
      throw InputError("design",
                       fmt::format("{} points is more than the limit of {}", design.points.size(), engine::kMaxPoints),
                       "use fewer");
    }
    const engine::Locations locations = engine::to_locations(plant, design);
    engine::check_tasks(plant, dynamics, !locations.empty());
    const double cost = engine::Pricing(plant).total(locations);
    const engine::SharedModel model =
        engine::prepare_model(plant, engine::load_dataset(plant), options, engine::Checking::kOn);
    engine::Session session(plant, model, options, group, engine::Use::kEvaluation, dynamics, !locations.empty());
    const engine::Assessment found = session.evaluate(locations, options.samples);
    Evaluation result{session.run(),
                      dynamics == engine::Dynamics::kTruth,
                      {},
                      engine::to_design(plant, locations),
                      found.tasks,
                      model->controller.states,
                      model,
                      cost,
                      found.safety};
    result.run.notes.insert(result.run.notes.end(), design.notes.begin(), design.notes.end());
    if (problem.design) result.target = 1 - problem.design->delta;
    session.comment_on(locations, result.estimate, result.run);
    return result;
  });
}

void read_rollout(const backend::Trace& trace, int task, TaskRollout& rollout) {
  const kernels::PlanView& plan = trace.plan();
  const int quantities = plan.state_count + plan.input_count + plan.tasks[task].constraint_count;
  rollout.succeeded = trace.succeeded(task);
  for (int step = 0; step <= trace.last_step(task); ++step) {
    std::vector<double>& row = rollout.steps.emplace_back();
    for (int quantity = 0; quantity < quantities; ++quantity) row.push_back(trace.quantity(task, step, quantity));
  }
}

}  // namespace

Evaluation evaluate(const Problem& problem, const Design& design, const Options& options) {
  return evaluate_in(engine::Dynamics::kModel, problem, design, options);
}

Evaluation simulate(const Problem& problem, const Design& design, const Options& options) {
  return evaluate_in(engine::Dynamics::kTruth, problem, design, options);
}

Rollouts replay(const Problem& problem, const Evaluation& evaluation, std::int64_t first, int count,
                const Options& options) {
  if (first < 0 || count < 0 || first >= (std::int64_t{1} << 50U)) {
    throw InputError("--replay", "there is no such sample", "count samples from 0");
  }
  Options local = options;
  local.seed = evaluation.run.seed;
  local.backend = Backend::kCpu;
  local.sampler = evaluation.estimate.sampler == "lowrank" ? Sampler::kLowRank : Sampler::kExact;
  const engine::Plant plant(problem);
  const engine::Locations locations = engine::to_locations(plant, evaluation.design);
  backend::ProcessGroup alone(nullptr);
  engine::Session session(plant, engine::recall_model(plant, evaluation.prepared, evaluation.model, local), local,
                          alone, engine::Use::kEvaluation,
                          evaluation.on_truth ? engine::Dynamics::kTruth : engine::Dynamics::kModel,
                          !locations.empty());
  const engine::Plan& plan = session.plan();
  const int steps = plan.step_count() + plan.schedule(locations).draw_count;
  if (static_cast<double>(count) * steps * static_cast<double>(plant.variables().size() + 4) > kMaxReplayedValues) {
    throw InputError("trajectories", fmt::format("{} samples of {} steps are too many to hold", count, steps),
                     "export fewer, with --keep");
  }

  Rollouts result{evaluation.run, plant.variables()};
  std::vector<Task> tasks = problem.tasks;
  std::ranges::move(plant.runs_of(locations), std::back_inserter(tasks));
  for (int sample = 0; sample < count; ++sample) {
    for (const Task& task : tasks)
      result.rollouts.push_back({first + sample, task.name, false, task.require, {}, task.windows});
  }
  engine::ReportedSamples samples(session.sampling(), locations, kernels::Stream::kEvaluation);
  samples.trace(first, count, [&](std::int64_t sample, const backend::Trace& trace) {
    for (int task = 0; task < std::ssize(tasks); ++task) {
      const int run = task - plan.sizes.task_count;
      read_rollout(run < 0 ? trace : trace.of_runs(), run < 0 ? task : run,
                   result.rollouts[(sample * tasks.size()) + task]);
    }
  });
  return result;
}

}  // namespace dsml
