// What a predictive controller expects of a plan: the stages' programs, run on its belief of g and linearised.
//
// Lane 0 runs the programs, all lanes answer their queries, and a lane for each stage linearises.
#pragma once

#include "../program/query.hpp"
#include "linear_quadratic.hpp"

namespace dsml::kernels {

/// Where each stage starts: at the plan's own states, or where the stage before it ends.
enum class Shooting : std::uint8_t { kMultiple, kSingle };

/// `Seat` is where the controller sits: it has the plan and the memory, and answers mean_ and std_.
template <class Algebra, class Seat>
class MpcPrediction : public MpcStages {
 public:
  DSML_HD MpcPrediction(const Algebra& algebra, const Seat& seat)
      : MpcStages(seat.plan(), seat.mpc(), seat.mpc_room()), algebra_(algebra), seat_(seat) {}

  /// Sets all that does not depend on the plan. `now` has the states, then the parameters.
  DSML_HD void begin(Operands now, int step) const {
    for (int stage = algebra_.rank(); stage <= mpc().steps; stage += algebra_.size()) {
      const StagePlan& own = shape(stage);
      for (int slot = 0; slot < own.constant_count; ++slot) registers(stage)[slot] = plan().reals[own.constants + slot];
      // The nodes, the moves and the prices.
      for (int slot = room().node; slot < room().value; ++slot) registers(stage)[slot] = 0;
      for (int state = 0; state < mpc().states; ++state) node(stage)[state] = now[state];
      double* values = variables(stage) + room().width;
      for (int slot = 0; slot < mpc().parameters; ++slot) *values++ = now[mpc().states + slot];
      for (int slot = 0; slot < own.timed_count; ++slot) {
        *values++ = own.timed == kAnyStep ? static_cast<double>(step + stage)
                                          : strided(plan().reals + own.timed, step + stage, own.timed_count)[slot];
      }
    }
    algebra_.barrier();
  }

  /// Runs the stages with a `share` of their moves, and gives the merit there.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double evaluate(double share, Shooting shooting) const {
    for (int stage = 0; stage <= mpc().steps; ++stage) {
      for (int slot = 0; algebra_.rank() == 0 && slot < room().width; ++slot) {
        const bool follows = shooting == Shooting::kSingle && stage > 0 && slot < mpc().states;
        variables(stage)[slot] = follows ? output(stage - 1, slot) : moved(stage, slot, share);
      }
      run_stage(stage);
    }
    if (algebra_.rank() == 0) finding(Finding::kShared) = merit();
    algebra_.barrier();
    const double found = finding(Finding::kShared);
    algebra_.barrier();
    return found;
  }

  [[nodiscard]] DSML_HD double moved(int stage, int slot, double share) const {
    const double value = node(stage)[slot] + (share * move(stage)[slot]);
    const int input = slot - mpc().states;
    return input < 0 ? value : smaller(larger(value, low(input)), high(input));
  }

  /// Makes what was last evaluated the plan, and sets its Jacobians.
  DSML_DEVICE_NOINLINE DSML_HD void linearise() const {
    const int lanes = smaller(algebra_.size(), kLinearisingLanes);
    for (int stage = algebra_.rank(); algebra_.rank() < lanes && stage <= mpc().steps; stage += lanes) {
      for (int slot = 0; slot < room().width; ++slot) node(stage)[slot] = variables(stage)[slot];
      linearise_stage(stage);
    }
    algebra_.barrier();
  }

 private:
  [[nodiscard]] DSML_HD double* answer(int stage, int query) const {
    return strided(registers(stage) + room().answers, query, room().answer_size);
  }

  DSML_HD void run_stage(int stage) const {
    const Code program = plan().code(shape(stage));
    for (int segment = 0;; ++segment) {
      const int end = plan().segment_end(shape(stage), segment);
      if (algebra_.rank() == 0)
        run_forward(algebra_.calls(), program, plan().segment_begin(shape(stage), segment), end, registers(stage));
      if (segment == shape(stage).query_count) return;
      algebra_.barrier();
      const Query query(program, end);
      const Operands point{registers(stage), query.sources};
      double* found = answer(stage, segment);
      seat_.answer_with_slopes(algebra_, query, point, found);
      if (algebra_.rank() == 0) registers(stage)[query.result] = found[0];
    }
  }

  /// Each register's slopes along the states and inputs, in whole strips, and a flag that is 0 where they are.
  struct Tangents {
    double* flags;
    double* rows;  ///< the first is all zeros
    int pitch;

    [[nodiscard]] DSML_HD bool moves(int slot) const { return flags[slot] != 0; }
    [[nodiscard]] DSML_HD double* of(int slot) const { return strided(rows, slot + 1, pitch); }
    /// The zeros also keep out the NaN of a branch that was not taken.
    [[nodiscard]] DSML_HD const double* source(double& factor, int slot) const {
      if (factor != 0 && moves(slot)) return of(slot);
      factor = 0;
      return rows;
    }

    DSML_HD void set(int to, double first_factor, int first, double second_factor, int second) const {
      const double* a = source(first_factor, first);
      const double* b = source(second_factor, second);
      if (first_factor == 0 && second_factor == 0) return;
      double* target = of(to);
      flags[to] = 1;
      DSML_DEVICE_NO_UNROLL
      for (int start = 0; start < pitch; start += kTangentStrip) {
        double sums[kTangentStrip];
        DSML_SIMD
        for (int slot = 0; slot < kTangentStrip; ++slot)
          sums[slot] = (first_factor * a[start + slot]) + (second_factor * b[start + slot]);
        DSML_SIMD
        for (int slot = 0; slot < kTangentStrip; ++slot) target[start + slot] = sums[slot];
      }
    }
    DSML_HD void add(double factor, int from, int to) const {
      if (factor != 0 && moves(from)) set(to, 1, to, factor, from);
    }
  };

  DSML_DEVICE_NOINLINE DSML_HD void linearise_stage(int stage) const {
    const StagePlan& own = shape(stage);
    const int width = room().width;
    double* memory = strided(at(room().tangents), algebra_.rank(), room().tangents_size);
    const Tangents tangents{memory, memory + own.registers, round_up(width, kTangentStrip)};
    for (int slot = 0; slot < own.registers + tangents.pitch; ++slot) memory[slot] = 0;
    for (int variable = 0; variable < mpc().states + inputs(stage); ++variable) {
      tangents.flags[own.constant_count + variable] = 1;
      double* unit = tangents.of(own.constant_count + variable);
      for (int slot = 0; slot < tangents.pitch; ++slot) unit[slot] = slot == variable ? 1 : 0;
    }
    const Code program = plan().code(own);
    const double* values = registers(stage);
    for (int index = 0, query = 0; index < own.instruction_count; ++index) {
      const Instruction step = program.instructions[index];
      const int result = program.first_result + index;
      if (step.op == Op::kAdd || step.op == Op::kSubtract) {
        tangents.set(result, 1, step.a, step.op == Op::kAdd ? 1 : -1, step.b);
      } else if (step.op == Op::kMultiply) {
        tangents.set(result, values[step.b], step.a, values[step.a], step.b);
      } else if (step.op == Op::kSelect) {
        tangents.add(1, values[step.a] <= 0 ? step.b : step.c, result);
      } else if (step.op < Op::kLookup) {
        if (!tangents.moves(step.a) && !tangents.moves(step.b)) continue;
        const Partials slope = partials(step.op, values[step.a], values[step.b], values[result]);
        tangents.set(result, slope.a, step.a, slope.b, step.b);
      } else if (is_query(step.op)) {
        for (int feature = 0; feature < plan().gps[step.a].features; ++feature)
          tangents.add(answer(stage, query)[feature + 1], program.lists[step.b + feature], result);
        ++query;
      } else if (step.op != Op::kOutput) {
        push_through_object(stage, index, tangents);
      }
    }
    for (int index = 0; index < own.output_count; ++index) {
      double factor = 1;
      const double* found = tangents.source(factor, output_register(stage, index));
      for (int slot = 0; slot < width; ++slot) jacobian(stage, index)[slot] = found[slot];
    }
  }

  /// A table, a layer or a function in C++.
  DSML_DEVICE_NOINLINE DSML_HD void push_through_object(int stage, int index, Tangents tangents) const {
    const StagePlan& own = shape(stage);
    const Code program = plan().code(own);
    const Instruction step = program.instructions[index];
    const double* values = registers(stage);
    const int first = program.first_result + index;
    if (step.op == Op::kLookup) {
      tangents.add(look_up(program.objects + step.b, values[step.a]).second, step.a, first);
    } else if (step.op == Op::kLayer) {
      const DenseLayer layer{program.objects + step.a};
      for (int unit = 0; unit < layer.outputs(); ++unit) {
        const double slope = activation_slope(layer.activation(), values[first + unit]);
        for (int input = 0; input < layer.inputs(); ++input) {
          tangents.add(slope * strided(layer.biases(), input + 1, layer.pitch())[unit], program.lists[step.b + input],
                       first + unit);
        }
      }
    } else {
      double* adjoints = tangents.of(own.registers);
      for (int place = index;
           place == index || (place < own.instruction_count && program.instructions[place].op == Op::kOutput);
           ++place) {
        const int result = program.first_result + place;
        for (int slot = 0; slot < own.registers; ++slot) adjoints[slot] = slot == result ? 1 : 0;
        algebra_.calls().backward(program.objects, step.a, program.lists + step.b, values, first, adjoints);
        for (int slot = 0; slot < first; ++slot) tangents.add(adjoints[slot], slot, result);
      }
    }
  }

  Algebra algebra_;
  Seat seat_;
};

}  // namespace dsml::kernels
