// The gradient of each sample's loss with respect to the design's locations: an adjoint runs back
// through the rollouts, the controller's weights and the measurements.
#pragma once

#include "../control/gp_adjoint.hpp"
#include "rollout.hpp"

namespace dsml::kernels {
namespace detail {

/// TaskView::next holds the adjoint of the carried values at step + 1. Past a sample's last step, all is zero.
template <class Tile>
DSML_HD void seed_step(const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  for (const Sample sample : tile) {
    for (int slot = 0; slot < task.registers; ++slot) sample.adjoints().registers()[slot] = 0;
  }
  for (int slot = 0; slot < task.carried_count; ++slot) {
    const int source = plan.integers[task.next + slot];
    for (const Sample sample : tile) sample.adjoints().registers()[source] += sample.task(index).next()[slot];
  }
  for (int slot = 0; slot < task.constraint_count; ++slot) {
    if (!plan.is_checked(task, slot, step)) continue;
    const int source = plan.integers[task.constraints + slot];
    const double scale = plan.constraint_scale(task, slot, step) * tile.job().sharpness;
    for (const Sample sample : tile) {
      const AdjointView adjoints = sample.adjoints();
      const double value = sample.task(index).tape(step)[source];
      if (step > sample.task(index).last_step() || !is_tame(value)) continue;
      // Rounding of a huge value must not turn into a weight above one.
      const double exponent = smaller(0.0, (value * scale) - adjoints.violation());
      adjoints.registers()[source] += scale * std::exp(exponent) / (1 + adjoints.violation());
    }
  }
}

template <Extras kExtras, class Sampler, class Tile>
DSML_HD void step_back(const Sampler& sampler, const Tile& tile, int index, int step) {
  const auto& algebra = sampler.algebra();
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  const Code code = plan.code(task);
  const auto run_back = [&](int begin, int end) {
    if (algebra.rank() == 0) {
      run_backward(algebra.calls(), code, begin, end, tile.first.task(index).tape(step),
                   tile.first.adjoints().registers(), tile.copies);
    }
    algebra.barrier();
  };
  if (algebra.rank() == 0) seed_step(tile, index, step);
  run_back(task.first_late, task.instruction_count);
  // While true, each GP's slopes are still those of its draw.
  bool has_draws_slopes = tile.may_reach(index, step + 1);
  for (int gp = 0; has_draws_slopes && gp < plan.gp_count; ++gp) sampler.through_draw(tile, gp, index, step);

  for (int segment = task.query_count; segment >= 0; --segment) {
    const int begin = plan.segment_begin(task, segment);
    run_back(begin, plan.segment_end(task, segment));
    if (segment == 0) break;
    const Query query(code, begin - 1);
    if constexpr (kExtras == Extras::kWith) {
      if (query.op == Op::kMpc) {
        for (const Sample sample : tile) pull_through_mpc(algebra, sample, index, step, query);
        has_draws_slopes = false;
        continue;
      }
    }
    const bool has_slopes = has_draws_slopes && serves_draw(query, tile.shared(query.gp));
    sampler.through_query(tile, index, step, query, has_slopes);
    has_draws_slopes = has_slopes && query.op == Op::kMean;
  }
  for (int slot = algebra.rank(); slot < task.carried_count; slot += algebra.size()) {
    for (const Sample sample : tile) {
      sample.task(index).next()[slot] = sample.adjoints().registers()[task.constant_count + slot];
    }
  }
  algebra.barrier();
}

template <class Algebra>
DSML_HD void clear_adjoints(const Algebra& algebra, const Sample& sample) {
  const PlanView& plan = sample.job.plan;
  const auto clear = [&](double* vector, int count) {
    for (int index = algebra.rank(); index < count; index += algebra.size()) vector[index] = 0;
  };
  if (algebra.rank() == 0) sample.adjoints().violation() = smooth_violation(sample);
  clear(sample.task(0).next(), plan.task_count * plan.max_carried);
  clear(sample.adjoints().design(), sample.of.design_points * plan.coordinate_count);
  for (int gp = 0; gp < plan.gp_count; ++gp) clear(sample.gp(gp).weight_adjoints(), sample.of.gps[gp].controller.rows);
  algebra.barrier();
}

}  // namespace detail

/// Needs the tape of roll_out. Leaves d log(1 + smooth_violation) in AdjointView::design.
template <Extras kExtras, class Sampler, class Tile>
DSML_HD void run_adjoint(const Sampler& sampler, const Tile& tile) {
  const PlanView& plan = tile.job().plan;
  for (const Sample sample : tile) detail::clear_adjoints(sampler.algebra(), sample);
  for (int gp = 0; gp < plan.gp_count; ++gp) sampler.begin_adjoint(tile, gp);
  for (int task = 0; task < plan.task_count; ++task) {
    for (int step = plan.tasks[task].horizon; step >= 0; --step) {
      if (tile.may_reach(task, step)) detail::step_back<kExtras>(sampler, tile, task, step);
    }
  }
  for (int gp = 0; gp < plan.gp_count; ++gp) {
    sampler.end_adjoint(tile, gp);
    for (const Sample sample : tile) GpAdjoint(sampler.algebra(), sample, gp).through_weights();
  }
}

}  // namespace dsml::kernels
