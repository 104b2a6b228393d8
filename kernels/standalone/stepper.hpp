// Turns readings into inputs outside any sample, by the program, the observer and the MPC that samples run.
//
// `dsml export` writes out this file and all that it includes, so they keep to C++17 and to <math.h>.
#pragma once

#include "../block/lane_algebra.hpp"
#include "../control/mpc.hpp"
#include "../filter/filter.hpp"
#include "learnt.hpp"

namespace dsml::kernels {

/// t stops here, short of overflowing.
inline constexpr int kLastCountedStep = 2000000000;

enum class StepStatus : std::uint8_t { kFine, kBadReading, kDiverged };

/// Code for a part that a controller lacks takes no room.
template <class Math, bool kHasObserver = true, bool kHasMpc = true>
class Stepper {
 public:
  /// `memory` has ControllerPlan::size elements. All three must outlive it.
  Stepper(const Math& math, const ControllerTables& tables, double* memory)
      : math_(math), own_(*tables.shape), learnt_(tables, plan_, memory), registers_(memory) {
    plan_.state_count = own_.state_count;
    plan_.input_count = own_.input_count;
    plan_.gp_count = own_.gp_count;
    plan_.max_features = own_.max_features;
    plan_.gps = tables.gps;
    plan_.instructions = tables.instructions;
    plan_.integers = tables.integers;
    plan_.reals = tables.reals;
    plan_.function_objects = tables.objects;
  }

  void reset() const {
    for (int slot = 0; slot < own_.size; ++slot) registers_[slot] = 0;
    math_.copy(plan_.reals + own_.step.constants, own_.step.constant_count, registers_);
    math_.copy(plan_.reals + own_.starts, own_.carried_count, carried());
  }

  /// `step` counts from the last reset. Unless all is fine it leaves `inputs` alone, and after a bad reading itself
  /// too.
  StepStatus step(int step, const double* readings, double* inputs) const {
    for (int index = 0; index < own_.reading_count; ++index) {
      if (!is_tame(readings[index])) return StepStatus::kBadReading;
    }
    for (int index = 0; index < own_.reading_count; ++index) listed(own_.readings, index) = readings[index];
    if (own_.step.timed_count > 0) registers_[own_.step.first_timed] = static_cast<double>(step);
    const Code code = plan_.code(own_.step);
    for (int segment = 0;; ++segment) {
      const int end = plan_.segment_end(own_.step, segment);
      run_forward(math_.calls(), code, plan_.segment_begin(own_.step, segment), end, registers_);
      if (segment == own_.step.query_count) break;
      answer(Query(code, end), step);
    }

    bool tame = true;
    double* next = registers_ + own_.next_values;
    for (int index = 0; index < own_.input_count; ++index) tame = tame && is_tame(listed(own_.inputs, index));
    for (int slot = 0; slot < own_.carried_count; ++slot) {
      next[slot] = listed(own_.next, slot);
      tame = tame && is_tame(next[slot]);
    }
    if (!tame) return StepStatus::kDiverged;
    for (int index = 0; index < own_.input_count; ++index) inputs[index] = listed(own_.inputs, index);
    math_.copy(next, own_.carried_count, carried());
    return StepStatus::kFine;
  }

 private:
  [[nodiscard]] double* carried() const { return registers_ + own_.step.constant_count; }
  [[nodiscard]] double& listed(int list, int index) const { return registers_[plan_.integers[list + index]]; }

  void answer(const Query& query, int step) const {
    const Operands arguments{registers_, query.sources};
    double* results = registers_ + query.result;
    if (query.op < Op::kMpc) *results = learnt_.answer(math_, query.op, query.gp, arguments, nullptr);
    if constexpr (kHasMpc) {
      if (query.op == Op::kMpc) MpcSolver<Math, Learnt>(math_, learnt_).solve(arguments, step, results);
    }
    if constexpr (kHasObserver) {
      if (query.op == Op::kObserve) observe(arguments, step, results);
    }
  }

  void observe(Operands signals, int step, double* estimates) const {
    const Filter<Math, Learnt> filter(math_, learnt_, FilterUse::kObserver, learnt_.at(own_.filter.estimate));
    const double* start = plan_.reals + own_.observer_start;
    for (int state = 0; step == 0 && state < own_.filter.states; ++state, start += 2) {
      filter.set_state(state, start[0], start[1]);
    }
    filter.observe(signals, step, estimates);
  }

  const Math& math_;
  const ControllerPlan& own_;
  PlanView plan_{};
  Learnt learnt_;
  double* registers_;
};

}  // namespace dsml::kernels
