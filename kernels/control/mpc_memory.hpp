// Where a predictive controller keeps its plan, its prediction and its quadratic program during one solve.
#pragma once

#include "../program/plan_view.hpp"

namespace dsml::kernels {

/// So many lanes linearise stages at once, each with room of its own.
inline constexpr int kLinearisingLanes = 16;
inline constexpr int kTangentStrip = 4;

/// What a quadratic program has found, for all lanes to read.
enum class Finding : std::uint8_t {
  kMerit,      ///< of the plan as it stands
  kPromised,   ///< the fall in that after a whole step
  kAllowance,  ///< by which a step that closes gaps may raise it
  kMove,       ///< of the inputs, in shares of their ranges; endless if the program was not solved
  kShared,
  kCount,
};

/// Sizes and offsets. A matrix has one row after another.
struct MpcRoom {
  int width;        ///< states and inputs
  int answer_size;  ///< a query's value and slopes
  int rows;         ///< inequalities: the soft ones, then each input's lower and upper limit

  // Within a stage, after its registers.
  int answers;
  int jacobian;    ///< of the outputs, along the states and inputs
  int node;        ///< the plan's states and inputs
  int move;        ///< from there
  int prices;      ///< of a gap in each next state
  int value;       ///< the curvature of the cost to go, then its slopes
  int laws;        ///< for each input, its move's slopes along the states' moves, and then a constant
  int curvatures;  ///< of the cost along each input
  int duals;
  int slacks;
  int reached;  ///< each inequality's value after the move. On the way back, the outputs' adjoints
  int stage_size;

  // After the stages.
  Offset algebra;  ///< for LinearQuadratic
  Offset findings;
  Offset tangents;
  Offset tangents_size;
  Offset size;

  DSML_HD MpcRoom(const MpcPlan& mpc, int max_features, int lanes = kLinearisingLanes)
      : width(mpc.states + mpc.inputs),
        answer_size(max_features + 1),
        rows(mpc.stage_limits + (2 * mpc.inputs)),
        answers(larger(mpc.stage.registers, mpc.terminal.registers)),
        jacobian(answers + (larger(mpc.stage.query_count, mpc.terminal.query_count) * answer_size)),
        node(jacobian + (larger(mpc.stage.output_count, mpc.terminal.output_count) * width)),
        move(node + width),
        prices(move + width),
        value(prices + mpc.states),
        laws(value + (mpc.states * (mpc.states + 1))),
        curvatures(laws + (mpc.inputs * (mpc.states + 1))),
        duals(curvatures + mpc.inputs),
        slacks(duals + rows),
        reached(slacks + rows),
        stage_size(reached + larger(rows, (node - jacobian) / width)),
        algebra(Offset{stage_size} * (mpc.steps + 1)),
        findings(algebra + (Offset{width} * ((2 * width) + 4))),
        tangents(findings + static_cast<int>(Finding::kCount)),
        tangents_size(Offset{answers + 1} * (round_up(width, kTangentStrip) + 2)),
        size(tangents + (lanes * tangents_size)) {}
};

/// The stages run from 0 to MpcPlan::steps, which is the terminal one.
class MpcStages {
 public:
  DSML_HD MpcStages(const PlanView& plan, const MpcPlan& mpc, double* memory)
      : plan_(plan), mpc_(mpc), room_(mpc, plan.max_features), memory_(memory) {}

  [[nodiscard]] DSML_HD const PlanView& plan() const { return plan_; }
  [[nodiscard]] DSML_HD const MpcPlan& mpc() const { return mpc_; }
  [[nodiscard]] DSML_HD const MpcRoom& room() const { return room_; }
  [[nodiscard]] DSML_HD double* at(Offset offset) const { return memory_ + offset; }
  [[nodiscard]] DSML_HD double& finding(Finding which) const { return at(room_.findings)[static_cast<int>(which)]; }
  [[nodiscard]] DSML_HD double low(int input) const { return plan_.reals[mpc_.limits + input]; }
  [[nodiscard]] DSML_HD double high(int input) const { return low(mpc_.inputs + input); }

  [[nodiscard]] DSML_HD const StagePlan& shape(int stage) const {
    return stage < mpc_.steps ? mpc_.stage : mpc_.terminal;
  }
  [[nodiscard]] DSML_HD int inputs(int stage) const { return stage < mpc_.steps ? mpc_.inputs : 0; }
  [[nodiscard]] DSML_HD int soft_rows(int stage) const {
    return stage < mpc_.steps ? mpc_.stage_limits : mpc_.terminal_limits;
  }
  /// The outputs are the next states, the costs, and from this one on the soft limits.
  [[nodiscard]] DSML_HD int first_limit(int stage) const { return shape(stage).output_count - soft_rows(stage); }

  [[nodiscard]] DSML_HD double* registers(int stage) const { return strided(memory_, stage, room_.stage_size); }
  /// The states, the inputs, then the parameters.
  [[nodiscard]] DSML_HD double* variables(int stage) const { return registers(stage) + shape(stage).constant_count; }
  [[nodiscard]] DSML_HD double* node(int stage) const { return registers(stage) + room_.node; }
  [[nodiscard]] DSML_HD double* move(int stage) const { return registers(stage) + room_.move; }
  [[nodiscard]] DSML_HD double* value(int stage) const { return registers(stage) + room_.value; }
  [[nodiscard]] DSML_HD double* law(int stage, int input) const {
    return strided(registers(stage) + room_.laws, input, mpc_.states + 1);
  }
  [[nodiscard]] DSML_HD int output_register(int stage, int index) const {
    return plan_.integers[shape(stage).outputs + index];
  }
  [[nodiscard]] DSML_HD double output(int stage, int index) const {
    return registers(stage)[output_register(stage, index)];
  }
  [[nodiscard]] DSML_HD double* jacobian(int stage, int output) const {
    return strided(registers(stage) + room_.jacobian, output, room_.width);
  }
  /// How far a stage's step ends from where the next one starts.
  [[nodiscard]] DSML_HD double gap(int stage, int state) const {
    return output(stage, state) - variables(stage + 1)[state];
  }

  /// Half the sum of the squared costs and excesses, and the price of the gaps.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double merit() const {
    double sum = 0;
    for (int stage = 0; stage <= mpc_.steps; ++stage) {
      const StagePlan& own = shape(stage);
      for (int state = 0; state < own.next_count; ++state)
        sum += registers(stage)[room_.prices + state] * std::fabs(gap(stage, state));
      for (int index = own.next_count; index < own.output_count; ++index) {
        const double residual = output(stage, index);
        if (index < first_limit(stage) || !(residual <= 0)) sum += residual * residual / 2;
      }
    }
    return sum;
  }

 private:
  const PlanView& plan_;
  const MpcPlan& mpc_;
  MpcRoom room_;
  double* memory_;
};

}  // namespace dsml::kernels
