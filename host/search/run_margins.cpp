#include "host/search/run_margins.hpp"

#include <atomic>

namespace dsml::engine {
namespace {

constexpr int kMarginSamples = 96;
constexpr int kMostDoublings = 3;
/// A run needs no more than so many samples if its limits lie this many times their span beyond them.
constexpr int kGlanceSamples = 16;
constexpr double kFarSpans = 1.5;
constexpr double kUpperLevel = 0.9;
/// A clamp ends a tail, so the reach beyond the largest value is at most this many times its lead over the upper level.
constexpr double kTailReach = 3;

double extrapolate(std::span<const double> column, double hazard) {
  std::vector<double> values(column.begin(), column.end());
  std::ranges::sort(values);
  const auto at = [&](double level) { return numeric::quantile(values, level); };
  const double reach = numeric::normal_threshold(hazard) / numeric::normal_threshold(1 - kUpperLevel);
  const double normal = std::lerp(at(0.5), at(kUpperLevel), reach);
  return std::max(at(1 - hazard), std::min(normal, values.back() + (kTailReach * (values.back() - at(kUpperLevel)))));
}

}  // namespace

bool RunMargins::is_far_from_limits(const Item& run) {
  if (const auto found = glanced_.find(run); found != glanced_.end()) return found->second;
  std::vector<std::vector<double>> worst(kGlanceSamples);
  source_.trace({{run}}, {0, kGlanceSamples},
                [&](std::int64_t position, const Trace& trace) { worst[position] = trace.runs[0].worst(); });
  bool is_far = true;
  for (std::size_t constraint = 0; constraint < worst[0].size(); ++constraint) {
    std::vector<double> values(kGlanceSamples);
    std::ranges::transform(worst, values.begin(), [&](const std::vector<double>& row) { return row[constraint]; });
    const auto [low, high] = std::ranges::minmax(values);
    is_far = is_far && high + (kFarSpans * (high - low)) < 0;
  }
  return glanced_[run] = is_far;
}

const std::vector<double>& RunMargins::excesses(const Item& run, double hazard, int caution) {
  if (const auto found = known_.find({run, hazard}); found != known_.end()) return found->second;
  const kernels::TaskPlan& task = source_.plan().experiments[run.experiment].task;
  const int samples = kMarginSamples << std::clamp(caution - 1, 0, kMostDoublings);

  // For each constraint, a column for each step and one for the worst of them.
  std::vector<numeric::Matrix> values(task.constraint_count, numeric::Matrix(samples, task.horizon + 2));
  std::atomic<int> diverged = 0;
  source_.trace({{run}}, {0, samples}, [&](std::int64_t position, const Trace& trace) {
    const Rollout& rollout = trace.runs[0];
    diverged += rollout.is_complete() ? 0 : 1;
    for (int constraint = 0; constraint < task.constraint_count; ++constraint) {
      double worst = -kernels::kDivergence;
      for (int step = 0; step <= task.horizon; ++step) {
        double value =
            rollout.is_checked(step, constraint) ? rollout.constraint(step, constraint) : -kernels::kDivergence;
        if (!kernels::is_tame(value)) value = kernels::kDivergence;
        values[constraint](static_cast<int>(position), step) = value;
        worst = std::max(worst, value);
      }
      values[constraint](static_cast<int>(position), task.horizon + 1) = worst;
    }
  });
  std::vector<double>& found = known_[{run, hazard}];
  for (const numeric::Matrix& table : values) {
    double& excess = found.emplace_back(-kernels::kDivergence);
    for (int column = 0; column < table.columns(); ++column)
      excess = std::max(excess, extrapolate(table.column(column), hazard));
  }
  found.push_back(diverged - (hazard * samples));
  return found;
}

}  // namespace dsml::engine
