#include "host/search/diagnosis.hpp"

#include <atomic>

#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

constexpr double kRisk = 1e-3;
constexpr int kBasisPoints = 200;
constexpr double kCeilingTolerance = 0.1;

}  // namespace

bool Ceiling::is_clearly_below(double target) const { return numeric::upper_bound(scored.share(), kRisk) < target; }

bool Ceiling::is_clearly_above(double target) const { return numeric::lower_bound(scored.share(), kRisk) > target; }

Ceiling estimate_ceiling(const Sampling& sampling, double delta, std::int64_t samples) {
  Simulator& pilot = sampling.pilot;

  SampleSource source(sampling, delta);
  const kernels::PlanView& plan = pilot.plan().sizes;
  const backend::Case request{.first = kernels::sample_number(kernels::Stream::kPilot, 1U << 24U),
                              .count = samples,
                              .basis = build_basis(pilot, {}, {kCeilingTolerance, kBasisPoints, true})};
  std::vector<std::vector<std::atomic<int>>> failures;
  for (const kernels::TaskPlan& task : pilot.plan().tasks) {
    for (int constraint = 0; constraint < task.constraint_count; ++constraint) failures.emplace_back(task.horizon + 1);
  }
  const std::vector<Tally> tallies =
      pilot.trace({source.spread_over_pool(request)}, [&](std::int64_t /*sample*/, const Trace& trace) {
        for (const Rollout& rollout : trace.tasks) {
          const kernels::TaskPlan& task = rollout.task();
          for (int constraint = 0; constraint < task.constraint_count; ++constraint) {
            for (int step = 0; step <= task.horizon; ++step) {
              const bool held = rollout.constraint(step, constraint) <= 0;
              if (!held && rollout.is_checked(step, constraint)) ++failures[task.first_constraint + constraint][step];
            }
          }
        }
      });
  Ceiling ceiling{{{}, backend::total(tallies), true, source.dependence()}};

  const int worst = std::ranges::min(numeric::indices(plan.constraint_count), {},
                                     [&](int index) { return ceiling.scored.tally.constraint_probability(index); });
  while (worst >= pilot.plan().tasks[ceiling.task].first_constraint + pilot.plan().tasks[ceiling.task].constraint_count)
    ++ceiling.task;
  ceiling.constraint = worst - pilot.plan().tasks[ceiling.task].first_constraint;
  const std::vector<int> counts(failures[worst].begin(), failures[worst].end());
  ceiling.worst_step = static_cast<int>(std::ranges::max_element(counts) - counts.begin());
  const auto is_frequent = [&](int count) { return 4 * count >= counts[ceiling.worst_step]; };
  ceiling.first_step = static_cast<int>(std::ranges::find_if(counts, is_frequent) - counts.begin());
  ceiling.last_step = static_cast<int>(counts.size()) - 1;
  while (!is_frequent(counts[ceiling.last_step])) --ceiling.last_step;
  return ceiling;
}

}  // namespace dsml::engine
