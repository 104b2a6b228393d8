// The forward pass: all of a sample's tasks advance together under one draw of g.
// Lane j runs the expressions of task j; all lanes share the work on the GPs.
#pragma once

#include "../control/sample_mpc.hpp"
#include "../sampler/measurements.hpp"
#include "filtered.hpp"

namespace dsml::kernels {
namespace detail {

DSML_HD inline void start_task(const PlanView& plan, const TaskView& task, Draws draws, int index) {
  const TaskPlan& shape = task.plan();
  double* registers = task.registers();
  for (int slot = 0; slot < shape.constant_count; ++slot) registers[slot] = plan.reals[shape.constants + slot];
  for (int slot = 0; slot < shape.carried_count; ++slot) {
    const Initial initial = plan.initials[shape.first_initial + slot];
    double draw = 0;
    if (initial.law == Law::kUniform) draw = draws.uniform(Purpose::kInitialState, index, 0, slot);
    if (initial.law == Law::kNormal) draw = draws.normal(Purpose::kInitialState, index, 0, slot);
    registers[shape.constant_count + slot] = initial.centre + (initial.spread * draw);
  }
  DSML_DEVICE_NO_UNROLL
  for (int slot = shape.first_draw; slot < shape.first_timed; ++slot) registers[slot] = 0;
  task.last_step() = shape.horizon;
  task.mishap() = kNoMishap;
  task.softmax().peak = 0;
  task.softmax().sum = 0;
  for (int slot = 0; slot < shape.constraint_count; ++slot) task.violated(slot) = 0;
}

/// Sets the registers of the noises and of what depends on t alone.
template <class Tile>
DSML_HD void load_step(const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  DSML_DEVICE_NO_UNROLL
  for (int slot = 0; slot < plan.noise_count; ++slot) {
    const int series = plan.integers[plan.noise_series + slot];
    const double deviation = plan.reals[plan.noise_stds + slot];
    for (const Sample sample : tile) {
      const TaskView view = sample.task(index);
      view.registers()[task.first_draw - plan.noise_count + slot] = deviation * view.normal(series, step);
    }
  }
  for (int slot = 0; slot < task.timed_count; ++slot) {
    const double value = strided(plan.reals + task.timed, step, task.timed_count)[slot];
    for (const Sample sample : tile) sample.task(index).registers()[task.first_timed + slot] = value;
  }
}

template <class Calls, class Tile>
DSML_HD void run_segment(Calls calls, const Tile& tile, int index, int step, int segment) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  if (segment == 0) load_step(tile, index, step);
  run_forward(calls, plan.code(task), plan.segment_begin(task, segment), plan.segment_end(task, segment),
              tile.first.task(index).registers(), tile.copies);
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
      const TaskView view = sample.task(index);
      if (step > view.last_step()) continue;
      const double value = view.registers()[source];
      const bool finite = std::isfinite(value);
      if (!finite || value > 0) view.violated(slot) = 1;
      if (finite) {
        view.softmax().add(smaller(value, kDivergence) * scale);
      } else {
        view.mishap() = kNotFinite;
      }
    }
  }
}

DSML_HD inline void stop_diverged(const TaskView& task, int step) {
  if (step > task.last_step()) return;
  task.last_step() = step;
  task.mishap() = kNotFinite;
}

template <class Tile>
DSML_HD void check_inputs(const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  for (int input = 0; step < task.horizon && input < plan.input_count; ++input) {
    const int source = plan.integers[task.inputs + input];
    for (const Sample sample : tile) {
      if (!is_tame(sample.task(index).registers()[source])) stop_diverged(sample.task(index), step);
    }
  }
}

template <class Tile>
DSML_HD void record_tape(const Tile& tile, int index, int step) {
  const int count = tile.job().plan.tasks[index].registers;
  for (const Sample sample : tile) {
    double* tape = sample.task(index).tape(step);
    const double* registers = sample.task(index).registers();
    for (int slot = 0; slot < count; ++slot) tape[slot] = registers[slot];
  }
}

/// Runs the rest of the plant's equations, now that the GPs have drawn, and takes the step.
template <class Calls, class Tile>
DSML_HD void move(Calls calls, const Tile& tile, int index, int step) {
  const PlanView& plan = tile.job().plan;
  const TaskPlan& task = plan.tasks[index];
  run_forward(calls, plan.code(task), task.first_move, task.instruction_count, tile.first.task(index).registers(),
              tile.copies);
  if (tile.job().records_tape) record_tape(tile, index, step);
  for (int slot = 0; slot < task.carried_count; ++slot) {
    const int source = plan.integers[task.next + slot];
    for (const Sample sample : tile) sample.task(index).next()[slot] = sample.task(index).registers()[source];
  }
  for (int slot = 0; slot < task.carried_count; ++slot) {
    for (const Sample sample : tile) {
      const TaskView view = sample.task(index);
      if (!view.moves_at(step)) continue;
      const double value = view.next()[slot];
      if (is_tame(value)) {
        view.registers()[task.constant_count + slot] = value;
      } else {
        stop_diverged(view, step);
      }
    }
  }
}

template <Extras kExtras, class Sampler, class Tile>
DSML_HD void run_programs(const Sampler& sampler, const Tile& tile, int step) {
  const auto& algebra = sampler.algebra();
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
      const Query query(plan.code(task), plan.segment_end(task, segment));
      if constexpr (kExtras == Extras::kWith) {
        if (query.op == Op::kMpc) {
          for (const Sample sample : tile) solve_mpc(algebra, sample, index, step, query);
          continue;
        }
        if (plan.filter != nullptr) {
          for (const Sample sample : tile) consult_knowledge(algebra, sample, index, step, query);
          continue;
        }
      }
      sampler.answer(tile, index, query);
    }
  }
}

template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void draw_noise_window(const Algebra algebra, const Sample sample, int step) {
  const PlanView& plan = sample.job.plan;
  for (int index = 0; index < plan.task_count; ++index) {
    const TaskView task = sample.task(index);
    const int count = smaller(kNoiseWindow, task.plan().horizon + 1 - step);
    for (int series = 0; count > 0 && series < plan.series_count; series += 2) {
      algebra.normals(sample.draws(), {Purpose::kStep, index, series / 2, step, count}, &task.normal(series, step),
                      &task.normal(series + 1, step));
    }
  }
}

template <Extras kExtras, class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void start_tasks(const Algebra algebra, const Sample sample) {
  for (int index = algebra.rank(); index < sample.job.plan.task_count; index += algebra.size()) {
    start_task(sample.job.plan, sample.task(index), sample.draws(), index);
    if (sample.of.only_task != kEveryTask && sample.of.only_task != index) sample.task(index).last_step() = -1;
  }
  algebra.barrier();
  if constexpr (kExtras == Extras::kWith) {
    if (sample.job.plan.filter != nullptr) hand_out_parameters(algebra, sample);
  }
}

}  // namespace detail

/// Draws the shared rows' values, and tells the controller those of the design's points.
template <Extras kExtras, class Sampler, class Tile>
DSML_DEVICE_NOINLINE DSML_HD void begin_samples(const Sampler sampler, const Tile tile) {
  for (const Sample sample : tile) {
    if (sampler.algebra().rank() == 0) sample.exact_steps() = 0;
  }
  for (int gp = 0; gp < tile.job().plan.gp_count; ++gp) {
    for (const Sample sample : tile) Measurements(sampler.algebra(), sample, gp).take();
    if (kExtras == Extras::kWithout || tile.job().plan.filter == nullptr) sampler.solve_weights(tile, gp);
  }
  if constexpr (kExtras == Extras::kWith) {
    if (tile.job().plan.filter == nullptr) return;
    for (const Sample sample : tile) draw_world(sampler.algebra(), sample);
    for (int gp = 0; gp < tile.job().plan.gp_count; ++gp) sampler.solve_weights(tile, gp);
  }
}

template <Extras kExtras, class Sampler, class Tile>
DSML_HD void roll_out(const Sampler& sampler, const Tile& tile) {
  const auto& algebra = sampler.algebra();
  const PlanView& plan = tile.job().plan;
  for (const Sample sample : tile) detail::start_tasks<kExtras>(algebra, sample);
  for (int step = 0; step <= plan.max_horizon; ++step) {
    if (step % kNoiseWindow == 0) {
      for (const Sample sample : tile) detail::draw_noise_window(algebra, sample, step);
    }
    detail::run_programs<kExtras>(sampler, tile, step);
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
      if (!tile.may_reach(index, step)) continue;
      detail::judge_constraints(tile, index, step);
      detail::check_inputs(tile, index, step);
    }
    algebra.barrier();
    for (int turn = 0; plan.draws_unknown && turn < plan.gp_count; ++turn) {
      // Going back and forth starts each step with the factor that is still in the cache.
      sampler.draw(tile, step % 2 == 0 ? turn : plan.gp_count - 1 - turn, step);
    }
    algebra.barrier();
    if constexpr (kExtras == Extras::kWith) {
      for (const Sample sample : tile) {
        if (plan.filter != nullptr && plan.draws_unknown) follow_features(algebra, sample, step);
      }
    }
    for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
      if (tile.may_reach(index, step)) detail::move(algebra.calls(), tile, index, step);
    }
  }
  algebra.barrier();
}

/// log(1 + sum of exp(sharpness * h / margin)) over every finite constraint value h of the sample.
DSML_DEVICE_NOINLINE DSML_HD inline double smooth_violation(const Sample sample) {
  const int tasks = sample.job.plan.task_count;
  double peak = 0;
  for (int index = 0; index < tasks; ++index) peak = larger(peak, sample.task(index).softmax().peak);
  double sum = std::exp(-peak);
  for (int index = 0; index < tasks; ++index) {
    const Softmax own = sample.task(index).softmax();
    sum += own.sum * std::exp(own.peak - peak);
  }
  return peak + std::log(sum);
}

}  // namespace dsml::kernels
