// What a rollout in a frozen world gives: its loss, its outcome, and its gradient or the places of its trouble.
#pragma once

#include "../control/mpc_adjoint.hpp"
#include "rollout.hpp"

namespace dsml::kernels {

/// The loss of a rollout that has diverged, and the most of any.
inline constexpr double kLostWorld = 10;

DSML_HD inline double softplus(double value) { return larger(value, 0.0) + std::log1p(decayed(std::fabs(value))); }

DSML_NOINLINE DSML_HD inline void pull_world_mpc(const BatchView view, const Query query, int step) {
  const PlainAlgebra algebra{};
  const WorldSeat seat{view};
  MpcAdjoint<PlainAlgebra, WorldSeat>(algebra, seat)
      .pull_back(view.reals, query, step, view.reals + view.job.layout.adjoints);
}

/// Takes the lane's adjoints back through one step.
DSML_DEVICE_NOINLINE DSML_HD inline void pull_world_step(const BatchView view, int step) {
  const PlanView& plan = view.job.plan;
  const TaskPlan& task = view.task();
  const Code code = plan.code(task);
  double* adjoints = view.reals + view.job.layout.adjoints;
  const float* tape = view.taped(step, 0);
  for (int slot = 0; slot < task.registers; ++slot) view.reals[slot] = *strided(tape, slot, kWorldLanes);
  run_backward(NoCalls{}, code, task.first_late, task.instruction_count, view.reals, adjoints);
  for (int gp = 0; gp < plan.gp_count; ++gp) {
    view.lesson(gp).pull(Op::kPath, {view.reals, plan.feature_registers(task, gp)}, adjoints[task.first_draw + gp],
                         adjoints, view.pulls());
  }
  for (int segment = task.query_count;; --segment) {
    const int begin = plan.segment_begin(task, segment);
    run_backward(NoCalls{}, code, begin, plan.segment_end(task, segment), view.reals, adjoints);
    if (segment == 0) return;
    const Query query(code, begin - 1);
    if (query.op == Op::kMpc) {
      pull_world_mpc(view, query, step);
    } else {
      WorldSeat{view}.pull_query(PlainAlgebra{}, query, view.reals, adjoints);
    }
  }
}

/// The adjoint starts at the worst step alone, and ends once it has died away.
DSML_DEVICE_NOINLINE DSML_HD inline void find_world_gradient(const BatchView view) {
  constexpr double kFadedShare = 0.01;
  const PlanView& plan = view.job.plan;
  const WorldLayout& layout = view.job.layout;
  const TaskPlan& task = view.task();
  const auto last = static_cast<int>(*view.peak(Peak::kStep));
  const auto constraint = static_cast<int>(*view.peak(Peak::kConstraint));
  const double sharp = view.job.sharpness * *view.peak(Peak::kExcess);
  for (int slot = layout.adjoints; slot < layout.spare; ++slot) view.reals[slot] = 0;
  double* adjoints = view.reals + layout.adjoints;
  double* carried = view.reals + layout.carried;
  double* largest = carried + task.carried_count;
  adjoints[plan.integers[task.constraints + constraint]] = view.job.sharpness *
                                                           plan.constraint_scale(task, constraint, last) *
                                                           decayed(softplus(-sharp)) / (1 + softplus(sharp));
  bool has_faded = false;
  for (int step = last; step >= larger(0, last - kLongestAdjoint) && !has_faded; --step) {
    pull_world_step(view, step);
    for (int slot = 0; slot < task.carried_count; ++slot) carried[slot] = adjoints[task.constant_count + slot];
    for (int slot = 0; slot < task.registers; ++slot) adjoints[slot] = 0;
    has_faded = true;
    for (int slot = 0; slot < task.carried_count; ++slot) {
      largest[slot] = larger(largest[slot], std::fabs(carried[slot]));
      has_faded = has_faded && std::fabs(carried[slot]) <= kFadedShare * largest[slot];
      adjoints[plan.integers[task.next + slot]] += carried[slot];
    }
  }
  for (int gp = 0; gp < plan.gp_count; ++gp) view.lesson(gp).pull_weights(view.pulls(), view.reals + layout.spare);
}

/// How far back the cause lies depends on the plant, so it looks at several distances.
DSML_HD inline void find_world_trouble(const BatchView view, double* places) {
  const PlanView& plan = view.job.plan;
  const TaskPlan& task = view.task();
  const auto last = static_cast<int>(*view.peak(Peak::kStep));
  for (int look = 0, back = 1; look < kLooksBack; ++look, back *= 2) {
    for (int axis = 0; axis < plan.coordinate_count; ++axis) {
      const int variable = plan.integers[plan.coordinates + axis];
      const int slot = variable < plan.state_count ? task.constant_count + variable
                                                   : plan.integers[task.inputs + variable - plan.state_count];
      *places++ = last >= back || look == 0 ? *view.taped(larger(0, last - back), slot) : NAN;
    }
  }
}

DSML_NOINLINE DSML_HD inline void write_world_result(const BatchView view) {
  const WorldLayout& layout = view.job.layout;
  double* result = view.result();
  for (int slot = 0; slot < layout.result_size; ++slot) result[slot] = 0;
  const bool has_diverged = *view.peak(Peak::kHasDiverged) != 0;
  float largest = -kFloatDivergence;
  for (int slot = 0; slot < view.task().constraint_count; ++slot) {
    const float worst = has_diverged ? kFloatDivergence : smaller(*view.row(layout.worst + slot), kFloatDivergence);
    result[1 + slot] = worst;
    largest = larger(largest, worst);
  }
  result[0] = has_diverged ? kLostWorld : smaller(+kLostWorld, std::log1p(softplus(view.job.sharpness * largest)));
  if (view.job.wish == Wish::kTrouble) find_world_trouble(view, view.pulls().gradient);
  if (view.job.wish == Wish::kGradient && result[0] < kLostWorld && view.task().constraint_count > 0)
    find_world_gradient(view);
}

template <int kLanes>
DSML_HD void run_worlds(const BatchView view) {
  const WorldRollout<kLanes> rollout(view);
  // A long task is run twice, so that the tape need hold only the steps before each lane's peak.
  const bool fits = view.task().horizon < view.job.layout.tape_steps;
  const int rounds = view.job.wish == Wish::kOutcomes || fits ? 1 : 2;
  DSML_DEVICE_NO_UNROLL
  for (int round = 0; round < rounds; ++round) {
    const Taping first = fits ? Taping::kAll : Taping::kNone;
    rollout.run(round == 0 ? first : Taping::kUpToPeaks);
  }
  for (int lane = 0; lane < smaller(kLanes, view.batch.count - view.lane); ++lane) write_world_result(view.later(lane));
}

/// A GPU's `thread` of all `threads`. Its warp takes one batch after another, and needs no barrier.
DSML_HD inline void world_kernel(const WorldArguments& call, int thread, int threads) {
  const int warp = thread / kWorldLanes;
  const int lane = thread % kWorldLanes;
  for (int index = warp; index < call.count; index += threads / kWorldLanes) {
    if (lane >= call.batches[index].count) continue;
    run_worlds<1>({call.job, call.batches[index], strided(call.floats, warp, call.job.layout.floats),
                   strided(call.reals, thread, call.job.layout.reals), lane});
  }
}

}  // namespace dsml::kernels
