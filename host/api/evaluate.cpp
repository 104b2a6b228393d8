// The probability of a given design, and the rollouts behind it.
#include <fmt/format.h>

#include "host/api/session.hpp"
#include "host/model/pricing.hpp"
#include "host/model/validate.hpp"

namespace dsml {
namespace {

constexpr double kMaxReplayedValues = 2e7;

Evaluation evaluate_in(model::Dynamics dynamics, const Problem& problem, const Design& design, const Options& options) {
  return api::on_all_ranks(options, [&](backend::ProcessGroup& group) {
    const model::Plant plant(problem);
    if (std::ssize(design.points) > model::kMaxPoints) {
      throw InputError("design",
                       fmt::format("{} points is more than the limit of {}", design.points.size(), model::kMaxPoints),
                       "use fewer");
    }
    const model::Locations locations = api::to_locations(plant, design);
    api::check_tasks(plant, dynamics, !locations.empty());
    const double cost = model::Pricing(plant).total(locations);
    const api::SharedModel model =
        api::prepare_model(plant, model::load_dataset(plant), options, fitting::Checking::kOn);
    api::Session session(plant, model, options, group, api::Use::kEvaluation, dynamics, !locations.empty());
    const api::Assessment found = session.evaluate(locations, options.samples);
    Evaluation result{session.run(),
                      dynamics == model::Dynamics::kTruth,
                      {},
                      api::to_design(plant, locations),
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
  return evaluate_in(model::Dynamics::kModel, problem, design, options);
}

Evaluation simulate(const Problem& problem, const Design& design, const Options& options) {
  return evaluate_in(model::Dynamics::kTruth, problem, design, options);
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
  const model::Plant plant(problem);
  const model::Locations locations = api::to_locations(plant, evaluation.design);
  backend::ProcessGroup alone(nullptr);
  api::Session session(plant, api::recall_model(plant, evaluation.prepared, evaluation.model, local), local, alone,
                       api::Use::kEvaluation, evaluation.on_truth ? model::Dynamics::kTruth : model::Dynamics::kModel,
                       !locations.empty());
  const model::Plan& plan = session.plan();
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
  search::ReportedSamples samples(session.sampling(), locations, kernels::Stream::kEvaluation);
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
