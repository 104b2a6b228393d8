// The probability of a given design, and the rollouts behind it.
#include <fmt/format.h>

#include "host/certify/reported_samples.hpp"
#include "host/design/pricing.hpp"
#include "host/io/output.hpp"
#include "host/plant/validate.hpp"
#include "host/studies/doubts.hpp"
#include "host/studies/studies.hpp"

namespace dsml::engine {

constexpr double kMaxReplayedValues = 2e7;
constexpr int kFewestToDoubt = 100;

Evaluation evaluate_design(const Plant& plant, const DesignTable& table, Dynamics dynamics, const Options& options,
                           ProcessGroup& group) {
  if (std::ssize(table.points) > kMaxPoints) {
    throw InputError("design", fmt::format("{} points is more than the limit of {}", table.points.size(), kMaxPoints),
                     "use fewer");
  }
  const Menu menu(plant);
  const Design design = menu.read(table);
  const bool measures = design.sizes().points > 0;
  outline_plan(plant, dynamics, measures);
  const double cost = Pricing(plant).total(design);
  const SharedPosterior posterior = infer(plant, options, Scrutiny::kControllers);
  Session session(plant, posterior, options, group, Use::kEvaluation, dynamics, measures);
  const auto [success, safety] = session.evaluate(design);

  Evaluation result{session.run(), dynamics == Dynamics::kTruth, {},        menu.tabulate(design),
                    success,       posterior->controller.states, posterior, cost,
                    safety,        posterior->parameters};
  result.run.notes.insert(result.run.notes.end(), table.notes.begin(), table.notes.end());
  if (plant.problem().design) result.target = 1 - plant.goal().delta;
  session.comment_on(design, success, result.run);
  group.together([&] {
    const std::optional<Doubt> doubt =
        options.samples < kFewestToDoubt
            ? std::nullopt
            : doubt_integration(session, design, {success.probability, safety ? safety->probability : 1}, dynamics);
    if (doubt) result.run.warnings.push_back("the integration is too coarse for these figures. Try: " + doubt->change);
  });
  return result;
}

Rollouts replay_samples(const Plant& plant, const Evaluation& evaluation, std::int64_t first, int count,
                        const Options& options) {
  if (first < 0 || count < 0 || first >= (std::int64_t{1} << 50U)) {
    throw InputError("--replay", "there is no such sample", "count samples from 0");
  }
  Options local = options;
  local.seed = evaluation.run.seed;
  local.backend = Backend::kCpu;
  local.sampler = evaluation.estimate.sampler == "lowrank" ? Sampler::kLowRank : Sampler::kExact;
  const Design design = Menu(plant).read(evaluation.design);
  ProcessGroup alone(nullptr);
  Session session(plant, recall(plant, evaluation.prepared, evaluation.model, local), local, alone, Use::kEvaluation,
                  evaluation.on_truth ? Dynamics::kTruth : Dynamics::kModel, design.sizes().points > 0);
  const int steps = session.plan().step_count() + session.plan().schedule(design).draw_count;
  if (static_cast<double>(count) * steps * static_cast<double>(plant.variables().size() + 4) > kMaxReplayedValues) {
    throw InputError("trajectories", fmt::format("{} samples of {} steps are too many to hold", count, steps),
                     "export fewer, with --keep");
  }

  std::vector<Task> tasks = plant.problem().tasks;
  std::ranges::move(Menu(plant).tasks_of(design), std::back_inserter(tasks));
  Rollouts result{evaluation.run, plant.variables(), std::vector<TaskRollout>(count * tasks.size()), plant.readings(),
                  io::files_of(plant.problem())};
  ReportedSamples(session.sampling(), design, kernels::Stream::kEvaluation)
      .trace(first, count, [&](std::int64_t sample, const Trace& trace) {
        for (std::size_t index = 0; const Rollout& rollout : trace.all()) {
          const Task& task = tasks[index];
          TaskRollout& shown = result.rollouts[(sample * tasks.size()) + index++];
          shown = {first + sample, task.name, rollout.succeeded(), task.require, {}, task.windows};
          for (int step = 0; step <= rollout.last_step(); ++step) {
            shown.steps.push_back(rollout.row(step));
            shown.readings.push_back(rollout.readings(step, result.sensors.size()));
          }
        }
      });
  return result;
}

}  // namespace dsml::engine
