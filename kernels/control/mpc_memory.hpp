// Where a predictive controller keeps its plan, its prediction and its linear-quadratic problem.
#pragma once

#include "../program/plan_view.hpp"

namespace dsml::kernels {

/// So many lanes linearise stages at once, each with adjoints of its own.
inline constexpr int kLinearisingLanes = 16;

/// A plan's law at one stage: input = inputs + share * moves + gains (state - states).
struct StageLaw {
  double* states;
  double* inputs;
  double* moves;
  double* gains;  ///< a row for each input

  DSML_HD static Offset size(const MpcPlan& mpc) { return mpc.states + (Offset{mpc.inputs} * (mpc.states + 2)); }

  DSML_HD StageLaw(const MpcPlan& mpc, double* plan, int stage)
      : states(strided(plan, stage, size(mpc))),
        inputs(states + mpc.states),
        moves(inputs + mpc.inputs),
        gains(moves + mpc.inputs) {}
};

/// Sizes, and offsets into Layout::mpc_room. A matrix has one row after another.
struct MpcRoom {
  int width;         ///< states and inputs
  int answer_size;   ///< a query's value and slopes
  int most_outputs;  ///< of either kind of stage
  int most_registers;

  // Within a stage, after its registers.
  Offset answers;
  Offset jacobian;  ///< of the outputs, along the states and inputs
  Offset seeds;     ///< adjoints of the outputs
  Offset value;     ///< the curvature of the cost to go
  Offset stage_size;

  // After the stages.
  Offset algebra;  ///< for LinearQuadratic
  Offset verdict;
  Offset adjoints;
  Offset size;

  DSML_HD MpcRoom(const MpcPlan& mpc, int max_features, int lanes = kLinearisingLanes)
      : width(mpc.states + mpc.inputs),
        answer_size(max_features + 1),
        most_outputs(larger(mpc.stage.output_count, mpc.terminal.output_count)),
        most_registers(larger(mpc.stage.registers, mpc.terminal.registers)),
        answers(most_registers),
        jacobian(answers + (Offset{larger(mpc.stage.query_count, mpc.terminal.query_count)} * answer_size)),
        seeds(jacobian + (Offset{most_outputs} * width)),
        value(seeds + most_outputs),
        stage_size(value + (Offset{mpc.states} * mpc.states)),
        algebra(stage_size * (mpc.steps + 1)),
        verdict(algebra + (Offset{width} * ((3 * width) + 5))),
        adjoints(verdict + 1),
        size(adjoints + (Offset{lanes} * most_outputs * most_registers)) {}
};

}  // namespace dsml::kernels
