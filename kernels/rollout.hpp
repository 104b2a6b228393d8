// The forward pass: all of a sample's tasks advance together under one draw of g.
// Lane j runs the expressions of task j; all lanes share the work on the GPs.
#pragma once

#include "draw.hpp"

namespace dsml::kernels {
namespace detail {

DSML_HD inline void start_task(const Sample& sample, int index) {
  const PlanView& plan = sample.job.plan;
  const TaskPlan& task = plan.tasks[index];
  double* registers = sample.registers(index);
  for (int slot = 0; slot < task.constant_count; ++slot) registers[slot] = plan.reals[task.constants + slot];
  for (int slot = 0; slot < task.carried_count; ++slot) {
    const Initial initial = plan.initials[task.first_initial + slot];
    double draw = 0;
    if (initial.law == Law::kUniform) draw = sample.draws().uniform(Purpose::kInitialState, index, 0, slot);
    if (initial.law == Law::kNormal) draw = sample.draws().normal(Purpose::kInitialState, index, 0, slot);
    registers[task.constant_count + slot] = initial.centre + (initial.spread * draw);
  }
  sample.last_step(index) = task.horizon;
  sample.mishap(index) = kNoMishap;
  sample.softmax(index).peak = 0;
  sample.softmax(index).sum = 0;
  for (int slot = 0; slot < task.constraint_count; ++slot) sample.violated(task.first_constraint + slot) = 0;
}

template <class Calls, class Tile>
DSML_HD void run_segment(Calls calls, const Tile& tile, int index, int step, int segment) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  for (int slot = 0; segment == 0 && slot < task.timed_count; ++slot) {
    const double value = strided(plan.reals + task.timed, step, task.timed_count)[slot];
    for (const Sample sample : tile) sample.registers(index)[task.constant_count + task.carried_count + slot] = value;
  }
  run_forward(calls, plan.code(task), plan.segment_begin(task, segment), plan.segment_end(task, segment),
              tile.first.registers(index), tile.copies);
}

template <class Tile>
DSML_HD void judge_constraints(const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  for (int slot = 0; slot < task.constraint_count; ++slot) {
    if (!plan.is_checked(task, slot, step)) continue;
    const int source = plan.integers[task.constraints + slot];
    const double scale = plan.constraint_scale(task, slot, step) * tile.job().sharpness;
    for (const Sample sample : tile) {
      if (step > sample.last_step(index)) continue;
      const double value = sample.registers(index)[source];
      const bool finite = std::isfinite(value);
      if (!finite || value > 0) sample.violated(task.first_constraint + slot) = 1;
      if (finite) {
        sample.softmax(index).add(smaller(value, kDivergence) * scale);
      } else {
        sample.mishap(index) = kNotFinite;
      }
    }
  }
}

DSML_HD inline void stop_diverged(const Sample& sample, int index, int step) {
  if (step > sample.last_step(index)) return;
  sample.last_step(index) = step;
  sample.mishap(index) = kNotFinite;
}

/// Sets the next values to all but what the GPs add.
template <class Tile>
DSML_HD void prepare_move(const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  for (int input = 0; input < plan.input_count; ++input) {
    const int source = plan.integers[task.inputs + input];
    for (const Sample sample : tile) {
      if (!is_tame(sample.registers(index)[source])) stop_diverged(sample, index, step);
    }
  }
  for (int slot = 0; slot < task.carried_count; ++slot) {
    const int source = plan.integers[task.next + slot];
    const double noise = slot < plan.state_count ? plan.reals[plan.noise_stds + slot] : 0;
    for (const Sample sample : tile) {
      sample.next(index)[slot] =
          sample.registers(index)[source] + (noise == 0 ? 0 : noise * sample.normal(index, slot, step));
    }
  }
}

template <class Tile>
DSML_HD void finish_step(const Tile& tile, int index, int step) {
  const TaskPlan& task = tile.job().plan.tasks[index];
  judge_constraints(tile, index, step);
  if (tile.job().records_tape) {
    for (const Sample sample : tile) {
      double* tape = sample.tape(task, step);
      const double* registers = sample.registers(index);
      for (int slot = 0; slot < task.registers; ++slot) tape[slot] = registers[slot];
    }
  }
  if (step < task.horizon) prepare_move(tile, index, step);
}

template <class Tile>
DSML_HD void move(const Tile& tile, int index, int step) {
  const TaskPlan& task = tile.job().plan.tasks[index];
  for (int slot = 0; slot < task.carried_count; ++slot) {
    for (const Sample sample : tile) {
      if (step >= sample.last_step(index)) continue;
      const double value = sample.next(index)[slot];
      if (is_tame(value)) {
        sample.registers(index)[task.constant_count + slot] = value;
      } else {
        stop_diverged(sample, index, step);
      }
    }
  }
}

template <class Algebra, class Tile>
DSML_HD void run_programs(const Algebra& algebra, const Tile& tile, int step) {
  const PlanView& plan = tile.job().plan;
  for (int segment = 0; segment <= plan.max_queries; ++segment) {
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
      if (tile.may_reach(index, step) && segment <= plan.tasks[index].query_count) {
        run_segment(algebra.calls(), tile, index, step, segment);
      }
    }
    algebra.barrier();
    for (int index = 0; index < plan.task_count; ++index) {
      const TaskPlan& task = plan.tasks[index];
      if (segment >= task.query_count || !tile.may_reach(index, step)) continue;
      const Code code = plan.code(task);
      const int query = plan.segment_end(task, segment);
      answer_queries(algebra, tile, index, code.instructions[query], code.first_result + query);
    }
  }
}

template <class Algebra>
DSML_HD void draw_noise_window(const Algebra& algebra, const Sample& sample, int step) {
  const PlanView& plan = sample.job.plan;
  for (int index = 0; index < plan.task_count; ++index) {
    const int count = smaller(kNoiseWindow, plan.tasks[index].horizon - step);
    for (int state = 0; count > 0 && state < plan.state_count; state += 2) {
      algebra.normals(sample.draws(), {Purpose::kStep, index, state / 2, step, count},
                      &sample.normal(index, state, step), &sample.normal(index, state + 1, step));
    }
  }
}

template <class Algebra>
DSML_HD void begin_rollout(const Algebra& algebra, const Sample& sample) {
  const PlanView& plan = sample.job.plan;
  for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) start_task(sample, index);
  if (algebra.rank() == 0) sample.exact_steps() = 0;
  for (int gp = 0; gp < plan.gp_count; ++gp) {
    const SharedBlock& block = sample.job.blocks[gp];
    if (algebra.rank() == 0) sample.own_rows(gp) = 0;
    algebra.copy(sample.start(gp, StartVector::kInnovations), block.rows, sample.at(block.innovations));
  }
}

}  // namespace detail

template <class Algebra, class Tile>
DSML_HD void roll_out(const Algebra& algebra, const Tile& tile) {
  const PlanView& plan = tile.job().plan;
  for (const Sample sample : tile) detail::begin_rollout(algebra, sample);
  for (int step = 0; step <= plan.max_horizon; ++step) {
    if (step % kNoiseWindow == 0) {
      for (const Sample sample : tile) detail::draw_noise_window(algebra, sample, step);
    }
    detail::run_programs(algebra, tile, step);
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
      if (tile.may_reach(index, step)) detail::finish_step(tile, index, step);
    }
    algebra.barrier();
    for (int turn = 0; plan.draws_unknown && turn < plan.gp_count; ++turn) {
      // Going back and forth starts each step with the factor that is still in the cache.
      draw_unknown(algebra, tile, step % 2 == 0 ? turn : plan.gp_count - 1 - turn, step);
    }
    algebra.barrier();
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) detail::move(tile, index, step);
  }
  algebra.barrier();
}

/// log(1 + sum of exp(sharpness * h / margin)) over every finite constraint value h of the sample.
DSML_DEVICE_NOINLINE DSML_HD inline double smooth_violation(const Sample sample) {
  const int tasks = sample.job.plan.task_count;
  double peak = 0;
  for (int index = 0; index < tasks; ++index) peak = larger(peak, sample.softmax(index).peak);
  double sum = std::exp(-peak);
  for (int index = 0; index < tasks; ++index) {
    sum += sample.softmax(index).sum * std::exp(sample.softmax(index).peak - peak);
  }
  return peak + std::log(sum);
}

}  // namespace dsml::kernels
