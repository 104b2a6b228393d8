// The gradient of each sample's loss with respect to the design's locations: an adjoint runs back
// through the rollouts, the controller's weights and the measurements.
//
// An Algebra with kExpandsTiles takes over the shared rows' part of the draws and of mean_.
#pragma once

#include "posterior_adjoint.hpp"
#include "rollout.hpp"

namespace dsml::kernels {
namespace detail {

/// Sample::next holds the adjoint of the carried values at step + 1. Past a sample's last step, all is zero.
template <class Tile>
DSML_HD void seed_step(const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  for (const Sample sample : tile) {
    for (int slot = 0; slot < task.registers; ++slot) sample.adjoints()[slot] = 0;
  }
  for (int slot = 0; slot < task.carried_count; ++slot) {
    const int source = plan.integers[task.next + slot];
    for (const Sample sample : tile) sample.adjoints()[source] += sample.next(index)[slot];
  }
  for (int slot = 0; slot < task.constraint_count; ++slot) {
    if (!plan.is_checked(task, slot, step)) continue;
    const int source = plan.integers[task.constraints + slot];
    const double scale = plan.constraint_scale(task, slot, step) * tile.job().sharpness;
    for (const Sample sample : tile) {
      const double value = sample.tape(task, step)[source];
      if (step > sample.last_step(index) || !is_tame(value)) continue;
      // Rounding of a huge value must not turn into a weight above one.
      const double exponent = smaller(0.0, (value * scale) - sample.violation());
      sample.adjoints()[source] += scale * std::exp(exponent) / (1 + sample.violation());
    }
  }
}

template <class Algebra, class Tile>
DSML_HD void through_draws(const Algebra& algebra, const Tile& tile, int gp, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  if constexpr (Algebra::kExpandsTiles) algebra.through_shared_draws(tile, gp, index, step);
  for (const Sample sample : tile) {
    if (step >= sample.last_step(index) || (Algebra::kExpandsTiles && sample.own_rows(gp) == 0)) continue;
    PosteriorAdjoint<Algebra>(algebra, sample)
        .through_draw(gp, sample.tape(task, step), plan.feature_registers(task, gp),
                      sample.next(index)[plan.gps[gp].state], !Algebra::kExpandsTiles);
  }
}

template <class Algebra, class Tile>
DSML_HD void through_queries(const Algebra& algebra, const Tile& tile, int index, int step, Instruction query,
                             int result, bool has_slopes) {
  if constexpr (Algebra::kExpandsTiles) {
    if (query.op == Op::kMean) {
      algebra.through_means(tile, index, step, query, result, has_slopes);
      return;
    }
    has_slopes = false;
  }
  for (const Sample sample : tile) {
    const double* registers = sample.tape(tile.job().plan.tasks[index], step);
    PosteriorAdjoint<Algebra>(algebra, sample)
        .through_query(query, registers, registers[result], sample.adjoints()[result],
                       has_slopes && step < sample.last_step(index));
  }
}

template <class Algebra, class Tile>
DSML_HD void step_back(const Algebra& algebra, const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  if (algebra.rank() == 0) seed_step(tile, index, step);
  algebra.barrier();
  // While true, each GP's slopes are still those at its features.
  bool slopes_at_features = tile.may_reach(index, step + 1);
  for (int gp = 0; slopes_at_features && gp < plan.gp_count; ++gp) through_draws(algebra, tile, gp, index, step);

  const Code code = plan.code(task);
  for (int segment = task.query_count; segment >= 0; --segment) {
    const int begin = plan.segment_begin(task, segment);
    if (algebra.rank() == 0) {
      run_backward(algebra.calls(), code, begin, plan.segment_end(task, segment), tile.first.tape(task, step),
                   tile.first.adjoints(), tile.copies);
    }
    algebra.barrier();
    if (segment == 0) break;
    const Instruction query = code.instructions[begin - 1];
    const bool reuse = slopes_at_features && query.c != 0;
    through_queries(algebra, tile, index, step, query, code.first_result + begin - 1, reuse);
    slopes_at_features = reuse && query.op == Op::kMean;
  }
  for (int slot = algebra.rank(); slot < task.carried_count; slot += algebra.size()) {
    for (const Sample sample : tile) sample.next(index)[slot] = sample.adjoints()[task.constant_count + slot];
  }
  algebra.barrier();
}

}  // namespace detail

/// Needs the tape of roll_out. Leaves d log(1 + smooth_violation) at Layout::gradient.
template <class Algebra, class Tile>
DSML_HD void run_adjoint(const Algebra& algebra, const Tile& tile) {
  const PlanView& plan = tile.job().plan;
  for (const Sample sample : tile) {
    if (algebra.rank() == 0) sample.violation() = smooth_violation(sample);
    for (int slot = algebra.rank(); slot < plan.task_count * plan.max_carried; slot += algebra.size())
      sample.next(0)[slot] = 0;
    PosteriorAdjoint<Algebra>(algebra, sample).begin();
  }
  if constexpr (Algebra::kExpandsTiles) algebra.begin_adjoint(tile);
  for (int task = 0; task < plan.task_count; ++task) {
    for (int step = plan.tasks[task].horizon; step >= 0; --step) {
      if (tile.may_reach(task, step)) detail::step_back(algebra, tile, task, step);
    }
  }
  if constexpr (Algebra::kExpandsTiles) algebra.end_adjoint(tile);
  for (const Sample sample : tile) {
    for (int gp = 0; gp < plan.gp_count; ++gp) PosteriorAdjoint<Algebra>(algebra, sample).through_weights(gp);
  }
}

}  // namespace dsml::kernels
