// The forward pass of one sample: all tasks advance together under one draw of g.
// Lane j runs the expressions of task j; all lanes share the work on the GPs.
#pragma once

#include "posterior.hpp"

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

template <class Calls>
DSML_HD void run_segment(Calls calls, const Sample& sample, int index, int step, int segment) {
  const PlanView& plan = sample.job.plan;
  const TaskPlan& task = plan.tasks[index];
  double* registers = sample.registers(index);
  if (segment == 0) {
    const double* timed = strided(plan.reals + task.timed, step, task.timed_count);
    for (int slot = 0; slot < task.timed_count; ++slot) {
      registers[task.constant_count + task.carried_count + slot] = timed[slot];
    }
  }
  run_forward(calls, plan.code(task), plan.segment_begin(task, segment), plan.segment_end(task, segment), registers);
}

DSML_HD inline void judge_constraints(const Sample& sample, int index, int step) {
  const PlanView& plan = sample.job.plan;
  const TaskPlan& task = plan.tasks[index];
  for (int slot = 0; slot < task.constraint_count; ++slot) {
    if (!plan.is_checked(task, slot, step)) continue;
    const double value = sample.registers(index)[plan.integers[task.constraints + slot]];
    const bool finite = std::isfinite(value);
    if (!finite || value > 0) sample.violated(task.first_constraint + slot) = 1;
    if (finite) {
      sample.softmax(index).add(smaller(value, kDivergence) * plan.constraint_scale(task, slot, step) *
                                sample.job.sharpness);
    } else {
      sample.mishap(index) = kNotFinite;
    }
  }
}

DSML_HD inline void stop_diverged(const Sample& sample, int index, int step) {
  sample.last_step(index) = step;
  sample.mishap(index) = kNotFinite;
}

/// Sets the next values to their known part, and draws the step's normals.
DSML_HD inline void prepare_move(const Sample& sample, int index, int step) {
  const PlanView& plan = sample.job.plan;
  const TaskPlan& task = plan.tasks[index];
  const double* registers = sample.registers(index);
  for (int input = 0; input < plan.input_count; ++input) {
    if (!is_tame(registers[plan.integers[task.inputs + input]])) stop_diverged(sample, index, step);
  }
  double* next = sample.next(index);
  for (int slot = 0; slot < task.carried_count; ++slot) next[slot] = registers[plan.integers[task.next + slot]];
  double* normals = sample.normals(index);
  for (int state = 0; state < plan.state_count; state += 2) {
    const Pair pair = sample.draws().normals(Purpose::kStep, index, step, state / 2);
    normals[state] = pair.first;
    normals[state + 1] = pair.second;
  }
  for (int state = 0; state < plan.state_count; ++state) {
    next[state] += plan.reals[plan.noise_stds + state] * normals[state];
  }
}

DSML_HD inline void finish_step(const Sample& sample, int index, int step) {
  const TaskPlan& task = sample.job.plan.tasks[index];
  judge_constraints(sample, index, step);
  if (sample.job.records_tape) {
    double* tape = sample.tape(task, step);
    const double* registers = sample.registers(index);
    for (int slot = 0; slot < task.registers; ++slot) tape[slot] = registers[slot];
  }
  if (step < task.horizon) prepare_move(sample, index, step);
}

DSML_HD inline void move(const Sample& sample, int index, int step) {
  const TaskPlan& task = sample.job.plan.tasks[index];
  for (int slot = 0; slot < task.carried_count; ++slot) {
    const double value = sample.next(index)[slot];
    if (!is_tame(value)) stop_diverged(sample, index, step);
    sample.registers(index)[task.constant_count + slot] = value;
  }
}

template <class Algebra>
DSML_HD void run_programs(const Algebra& algebra, const Sample& sample, int step) {
  const PlanView& plan = sample.job.plan;
  for (int segment = 0; segment <= plan.max_queries; ++segment) {
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
      if (step <= sample.last_step(index) && segment <= plan.tasks[index].query_count) {
        run_segment(algebra.calls(), sample, index, step, segment);
      }
    }
    algebra.barrier();
    for (int index = 0; index < plan.task_count; ++index) {
      const TaskPlan& task = plan.tasks[index];
      if (segment >= task.query_count || step > sample.last_step(index)) continue;
      const Code code = plan.code(task);
      const int query = plan.segment_end(task, segment);
      const double answer = answer_query(algebra, sample, index, code.instructions[query]);
      // The lane that runs this task's next segment.
      if (algebra.rank() == index % algebra.size()) sample.registers(index)[code.first_result + query] = answer;
    }
  }
}

}  // namespace detail

template <class Algebra>
DSML_HD void roll_out(const Algebra& algebra, const Sample& sample) {
  const PlanView& plan = sample.job.plan;
  for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) detail::start_task(sample, index);
  if (algebra.rank() == 0) sample.exact_steps() = 0;
  for (int gp = 0; gp < plan.gp_count; ++gp) {
    const SharedBlock& block = sample.job.blocks[gp];
    if (algebra.rank() == 0) sample.own_rows(gp) = 0;
    algebra.copy(sample.start(gp, StartVector::kInnovations), block.rows, sample.at(block.innovations));
  }

  for (int step = 0; step <= plan.max_horizon; ++step) {
    detail::run_programs(algebra, sample, step);
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
      if (step <= sample.last_step(index)) detail::finish_step(sample, index, step);
    }
    algebra.barrier();
    for (int turn = 0; plan.draws_unknown && turn < plan.gp_count; ++turn) {
      // Going back and forth starts each step with the factor that is still in the cache.
      const int gp = step % 2 == 0 ? turn : plan.gp_count - 1 - turn;
      UnknownStep<Algebra>(algebra, sample, gp).draw(step);
    }
    algebra.barrier();
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
      if (step < sample.last_step(index)) detail::move(sample, index, step);
    }
  }
  algebra.barrier();
}

/// log(1 + sum of exp(sharpness * h / margin)) over every finite constraint value h of the sample.
DSML_HD inline double smooth_violation(const Sample& sample) {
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
