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
  backend::CpuBackend& pilot = sampling.pilot;
  std::uint64_t unused = 0;
  SampleSource source(sampling, delta, unused);
  const kernels::PlanView plan = pilot.plan().view();
  const backend::Case request{.first = kernels::sample_number(kernels::Stream::kPilot, 1U << 24U),
                              .count = samples,
                              .basis = build_basis(pilot, {}, {kCeilingTolerance, kBasisPoints, true})};
  std::vector<std::vector<std::atomic<int>>> failures;
  for (const kernels::TaskPlan& task : pilot.plan().tasks) {
    for (int constraint = 0; constraint < task.constraint_count; ++constraint) failures.emplace_back(task.horizon + 1);
  }
  const std::vector<Tally> tallies =
      pilot.trace({source.spread_over_pool(request)}, [&](std::int64_t /*sample*/, const backend::Trace& trace) {
        for (int index = 0; index < plan.task_count; ++index) {
          const kernels::TaskPlan& task = plan.tasks[index];
          for (int constraint = 0; constraint < task.constraint_count; ++constraint) {
            for (int step = 0; step <= task.horizon; ++step) {
              const bool held = step <= trace.last_step(index) && trace.constraint(index, step, constraint) <= 0;
              if (!held && plan.is_checked(task, constraint, step))
                ++failures[task.first_constraint + constraint][step];
            }
          }
        }
      });
  Ceiling ceiling{{{}, backend::total(tallies), true, source.dependence()}};

  const int worst = std::ranges::min(numeric::indices(plan.constraint_count), {},
                                     [&](int index) { return ceiling.scored.tally.constraint_probability(index); });
  while (worst >= plan.tasks[ceiling.task].first_constraint + plan.tasks[ceiling.task].constraint_count) ++ceiling.task;
  ceiling.constraint = worst - plan.tasks[ceiling.task].first_constraint;
  const std::vector<int> counts(failures[worst].begin(), failures[worst].end());
  ceiling.worst_step = static_cast<int>(std::ranges::max_element(counts) - counts.begin());
  const auto is_frequent = [&](int count) { return 4 * count >= counts[ceiling.worst_step]; };
  ceiling.first_step = static_cast<int>(std::ranges::find_if(counts, is_frequent) - counts.begin());
  ceiling.last_step = static_cast<int>(counts.size()) - 1;
  while (!is_frequent(counts[ceiling.last_step])) --ceiling.last_step;
  return ceiling;
}

}  // namespace dsml::engine
