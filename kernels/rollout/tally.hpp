// What samples add up to. Everything is an integer, real numbers in fixed point, so a total is the
// same bit for bit however threads, blocks or ranks share out the samples.
#pragma once

#include "adjoint.hpp"
#include "runs.hpp"

namespace dsml::kernels {

using Count = std::int64_t;

/// A real number takes two counts: its floor, and its fraction in units of 2^-30.
inline constexpr double kFractionUnit = 0x1p30;
inline constexpr double kLargestSummand = 0x1p28;

DSML_HD inline void add_real(Count* total, double value) {
  const double bounded = larger(-kLargestSummand, smaller(value, kLargestSummand));
  const double whole = std::floor(bounded);
  total[0] += static_cast<Count>(whole);
  total[1] += static_cast<Count>(std::rint((bounded - whole) * kFractionUnit));
}

DSML_HD inline double read_real(const Count* total) {
  return static_cast<double>(total[0]) + (static_cast<double>(total[1]) / kFractionUnit);
}

/// Where each total lies in a tally.
struct TallySlots {
  static constexpr int kSamples = 0;
  static constexpr int kSuccesses = 1;
  static constexpr int kDiverged = 2;
  static constexpr int kAbandoned = 3;
  static constexpr int kExactSteps = 4;
  static constexpr int kLoss = 5;
  static constexpr int kTasks = 7;

  int task_count;
  int constraint_count;
  int gradient_size = 0;

  [[nodiscard]] DSML_HD int constraint(int index) const { return kTasks + task_count + index; }
  [[nodiscard]] DSML_HD int gradient(int index) const { return constraint(constraint_count) + (2 * index); }
  /// The start of a second tally, whose tasks are the design's runs.
  [[nodiscard]] DSML_HD int runs() const { return gradient(gradient_size); }
};

/// Added to the loss of a sample that did not reach its horizon with finite values.
inline constexpr double kMishapLoss = 10;

namespace detail {

DSML_HD inline bool has_runs(const Sample& sample) { return sample.of.runs != nullptr; }
DSML_HD inline int run_count(const Sample& sample) {
  return has_runs(sample) ? sample.of.runs->job.plan.task_count : 0;
}
DSML_HD inline bool has_tasks(const Sample& sample) {
  return !has_runs(sample) || sample.of.runs->question == Question::kSuccess;
}

DSML_DEVICE_NOINLINE DSML_HD inline void count_outcome(const Sample sample, Count* tally) {
  const PlanView& plan = sample.job.plan;
  const TallySlots slots{plan.task_count, plan.constraint_count};
  bool all_succeeded = true;
  bool diverged = false;
  bool abandoned = false;
  for (int index = 0; index < plan.task_count; ++index) {
    const TaskView task = sample.task(index);
    const bool finished = task.last_step() == task.plan().horizon;
    bool succeeded = finished;
    for (int slot = 0; slot < task.plan().constraint_count; ++slot) {
      const bool held = finished && task.violated(slot) == 0;
      tally[slots.constraint(task.plan().first_constraint + slot)] += Count{held};
      succeeded = succeeded && held;
    }
    tally[TallySlots::kTasks + index] += Count{succeeded};
    all_succeeded = all_succeeded && succeeded;
    diverged = diverged || task.mishap() == kNotFinite;
    abandoned = abandoned || task.mishap() == kOutOfRows;
  }
  tally[TallySlots::kSamples] += 1;
  tally[TallySlots::kSuccesses] += Count{all_succeeded};
  tally[TallySlots::kDiverged] += Count{diverged};
  tally[TallySlots::kAbandoned] += Count{abandoned};
  tally[TallySlots::kExactSteps] += sample.exact_steps();
  add_real(tally + TallySlots::kLoss, std::log1p(smooth_violation(sample)) + (diverged || abandoned ? kMishapLoss : 0));
}

template <class Algebra>
DSML_HD void count_gradient(const Algebra& algebra, const Sample& sample, Count* tally) {
  const Job& job = sample.job;
  const int count = sample.of.design_points * job.plan.coordinate_count;
  double* gradient = sample.adjoints().design();
  for (int index = algebra.rank(); index < count; index += algebra.size()) {
    gradient[index] *= job.coordinate_scales[index % job.plan.coordinate_count];
  }
  algebra.barrier();
  const double norm = std::sqrt(algebra.dot(gradient, gradient, count));
  if (!is_tame(norm)) return;
  const double shortening = norm > job.gradient_limit ? job.gradient_limit / norm : 1;
  const TallySlots slots{job.plan.task_count, job.plan.constraint_count};
  for (int index = algebra.rank(); index < count; index += algebra.size()) {
    add_real(tally + slots.gradient(index), shortening * gradient[index]);
  }
}

}  // namespace detail

/// Adds a sample that has run to `tally`, which belongs to this block alone.
template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void count_sample(const Algebra algebra, const Sample sample, Count* tally) {
  if (algebra.rank() == 0) {
    const PlanView& plan = sample.job.plan;
    const TallySlots slots{plan.task_count, plan.constraint_count,
                           sample.has_gradient() ? sample.of.design_points * plan.coordinate_count : 0};
    if (detail::has_runs(sample)) detail::count_outcome(sample.runs(), tally + slots.runs());
    if (detail::has_tasks(sample)) detail::count_outcome(sample, tally);
    if (!detail::has_tasks(sample)) tally[TallySlots::kSamples] += 1;
  }
  if (sample.has_gradient()) detail::count_gradient(algebra, sample, tally);
  algebra.barrier();
}

template <Extras kExtras, class Sampler, class Tile>
DSML_HD void run_tile(const Sampler& sampler, const Tile& tile) {
  begin_samples<kExtras>(sampler, tile);
  if constexpr (kExtras == Extras::kWith) {
    if (detail::has_runs(tile.first)) {
      make_runs(sampler.algebra(), tile);
      if (!detail::has_tasks(tile.first)) return;
      for (const Sample sample : tile) learn_from_runs(sampler.algebra(), sample);
    }
  }
  roll_out<kExtras>(sampler, tile);
  if (tile.first.has_gradient()) run_adjoint<kExtras>(sampler, tile);
}

}  // namespace dsml::kernels
