// What a predictive controller expects of a plan: the stages' programs, run on its belief of g and linearised.
//
// Lane 0 runs the programs, all lanes answer their queries, and a lane for each stage linearises.
#pragma once

#include "../program/query.hpp"
#include "mpc_memory.hpp"

namespace dsml::kernels {

/// `Seat` is where the controller sits: it has the plan and the memory, and answers mean_ and std_.
template <class Algebra, class Seat>
class MpcPrediction {
 public:
  DSML_HD MpcPrediction(const Algebra& algebra, const Seat& seat)
      : algebra_(algebra),
        seat_(seat),
        plan_(seat.plan()),
        mpc_(seat.mpc()),
        room_(mpc_, plan_.max_features, 1),
        memory_(seat.mpc_room()),
        laws_(seat.mpc_laws()) {}

  [[nodiscard]] DSML_HD const MpcPlan& mpc() const { return mpc_; }
  [[nodiscard]] DSML_HD const MpcRoom& room() const { return room_; }
  [[nodiscard]] DSML_HD double* memory() const { return memory_; }
  [[nodiscard]] DSML_HD const double* limits() const { return plan_.reals + mpc_.limits; }
  [[nodiscard]] DSML_HD StageLaw law(int stage) const { return {mpc_, laws_, stage}; }

  /// Stages run from 0 to MpcPlan::steps, which is the terminal one.
  [[nodiscard]] DSML_HD const StagePlan& shape(int stage) const {
    return stage < mpc_.steps ? mpc_.stage : mpc_.terminal;
  }
  [[nodiscard]] DSML_HD double* registers(int stage) const { return strided(memory_, stage, room_.stage_size); }
  /// The states, the inputs, then the parameters.
  [[nodiscard]] DSML_HD double* variables(int stage) const { return registers(stage) + shape(stage).constant_count; }
  [[nodiscard]] DSML_HD int output_register(int stage, int index) const {
    return plan_.integers[shape(stage).outputs + index];
  }
  [[nodiscard]] DSML_HD double output(int stage, int index) const {
    return registers(stage)[output_register(stage, index)];
  }
  [[nodiscard]] DSML_HD double* jacobian(int stage, int output) const {
    return strided(registers(stage) + room_.jacobian, output, room_.width);
  }

  /// Lane 0's value, for all lanes.
  [[nodiscard]] DSML_HD double share(double value) const {
    if (algebra_.rank() == 0) memory_[room_.verdict] = value;
    algebra_.barrier();
    value = memory_[room_.verdict];
    algebra_.barrier();
    return value;
  }

  /// Sets all that does not depend on the plan. `now` has the states, then the parameters.
  DSML_HD void begin(Operands now, int step) const {
    for (int stage = algebra_.rank(); stage <= mpc_.steps; stage += algebra_.size()) {
      const StagePlan& own = shape(stage);
      for (int slot = 0; slot < own.constant_count; ++slot) registers(stage)[slot] = plan_.reals[own.constants + slot];
      double* values = variables(stage);
      for (int state = 0; state < mpc_.states; ++state) *values++ = now[state];
      for (int input = 0; input < mpc_.inputs; ++input) *values++ = 0;
      for (int slot = 0; slot < mpc_.parameters; ++slot) *values++ = now[mpc_.states + slot];
      for (int slot = 0; slot < own.timed_count; ++slot) {
        *values++ = own.timed == kAnyStep ? static_cast<double>(step + stage)
                                          : strided(plan_.reals + own.timed, step + stage, own.timed_count)[slot];
      }
    }
    algebra_.barrier();
  }

  /// Follows the laws with a `share` of their moves, and gives half the sum of the squared residuals.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double follow(double move_share) const {
    double cost = 0;
    for (int stage = 0; stage <= mpc_.steps; ++stage) {
      if (algebra_.rank() == 0 && stage < mpc_.steps) set_inputs(stage, move_share);
      run_stage(stage);
      const StagePlan& own = shape(stage);
      for (int index = 0; algebra_.rank() == 0 && index < own.output_count; ++index) {
        const double value = output(stage, index);
        if (index < own.next_count) {
          variables(stage + 1)[index] = value;
        } else {
          cost += value * value / 2;
        }
      }
    }
    return share(cost);
  }

  /// Makes what was last followed the plan, and sets its Jacobians if they are `wanted`.
  DSML_DEVICE_NOINLINE DSML_HD void adopt(bool wanted) const {
    const int lanes = smaller(algebra_.size(), kLinearisingLanes);
    for (int stage = algebra_.rank(); algebra_.rank() < lanes && stage <= mpc_.steps; stage += lanes) {
      // A law's inputs follow its states, as they do among the registers.
      for (int slot = 0; stage < mpc_.steps && slot < room_.width; ++slot)
        law(stage).states[slot] = variables(stage)[slot];
      if (wanted) linearise(stage);
    }
    algebra_.barrier();
  }

 private:
  [[nodiscard]] DSML_HD double* answer(int stage, int query) const {
    return strided(registers(stage) + room_.answers, query, room_.answer_size);
  }

  DSML_HD void set_inputs(int stage, double move_share) const {
    const StageLaw own = law(stage);
    double* values = variables(stage);
    for (int input = 0; input < mpc_.inputs; ++input) {
      double value = own.inputs[input] + (move_share * own.moves[input]);
      const double* gains = strided(own.gains, input, mpc_.states);
      for (int state = 0; state < mpc_.states; ++state) value += gains[state] * (values[state] - own.states[state]);
      values[mpc_.states + input] = smaller(larger(value, limits()[input]), limits()[mpc_.inputs + input]);
    }
  }

  DSML_HD void run_stage(int stage) const {
    const Code program = plan_.code(shape(stage));
    for (int segment = 0;; ++segment) {
      const int end = plan_.segment_end(shape(stage), segment);
      if (algebra_.rank() == 0)
        run_forward(algebra_.calls(), program, plan_.segment_begin(shape(stage), segment), end, registers(stage));
      if (segment == shape(stage).query_count) return;
      algebra_.barrier();
      const Query query(program, end);
      const Operands point{registers(stage), query.sources};
      double* found = answer(stage, segment);
      seat_.answer_with_slopes(algebra_, query, point, found);
      if (algebra_.rank() == 0) registers(stage)[query.result] = found[0];
    }
  }

  /// A reverse pass for all outputs at once, so that each instruction's slopes are found once.
  DSML_HD void linearise(int stage) const {
    const StagePlan& own = shape(stage);
    const int outputs = own.output_count;
    double* first =
        strided(memory_ + room_.adjoints, algebra_.rank(), Offset{room_.most_outputs} * room_.most_registers);
    for (int slot = 0; slot < outputs * own.registers; ++slot) first[slot] = 0;
    for (int index = 0; index < outputs; ++index)
      strided(first, index, own.registers)[output_register(stage, index)] = 1;
    const Code program = plan_.code(shape(stage));
    for (int index = own.instruction_count - 1, query = own.query_count; index >= 0; --index) {
      const Instruction step = program.instructions[index];
      if (step.op < Op::kLookup) {
        pull_through_operation(stage, step, program.first_result + index, first);
        continue;
      }
      if (is_query(step.op)) --query;
      for (int output = 0; step.op != Op::kOutput && output < outputs; ++output) {
        double* adjoints = strided(first, output, own.registers);
        if (!is_query(step.op)) run_backward(algebra_.calls(), program, index, index + 1, registers(stage), adjoints);
        const double adjoint = is_query(step.op) ? adjoints[program.first_result + index] : 0;
        for (int feature = 0; adjoint != 0 && feature < plan_.gps[step.a].features; ++feature) {
          adjoints[program.lists[step.b + feature]] += adjoint * answer(stage, query)[feature + 1];
        }
      }
    }
    for (int index = 0; index < outputs; ++index) {
      const double* slopes = strided(first, index, own.registers) + own.constant_count;
      for (int slot = 0; slot < room_.width; ++slot) jacobian(stage, index)[slot] = slopes[slot];
    }
  }

  DSML_HD void pull_through_operation(int stage, Instruction step, int result, double* adjoints) const {
    const double* values = registers(stage);
    const Partials slope = partials(step.op, values[step.a], values[step.b], values[result]);
    const StagePlan& own = shape(stage);
    const int pitch = own.registers;
    DSML_DEVICE_NO_UNROLL
    for (int left = own.output_count; left > 0; --left, adjoints += pitch) {
      const double adjoint = adjoints[result];
      if (adjoint == 0) continue;
      adjoints[step.a] += adjoint * slope.a;
      adjoints[step.b] += adjoint * slope.b;
      if (step.op == Op::kSelect) adjoints[step.c] += adjoint * slope.c;
    }
  }

  Algebra algebra_;
  Seat seat_;
  const PlanView& plan_;
  const MpcPlan& mpc_;
  MpcRoom room_;
  double* memory_;
  double* laws_;
};

}  // namespace dsml::kernels
