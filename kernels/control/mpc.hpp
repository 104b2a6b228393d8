// Nonlinear model predictive control: a bounded number of warm-started Gauss-Newton iterations (iLQR).
#pragma once

#include "linear_quadratic.hpp"
#include "mpc_prediction.hpp"

namespace dsml::kernels {

/// A plan is final once an iteration promises less than this share of its cost.
inline constexpr double kSettledShare = 1e-12;
/// A line search shortens its step by this factor, at most so many times.
inline constexpr double kBacktracking = 0.4;
inline constexpr int kMostBacktracks = 9;

template <class Algebra, class Seat>
class MpcSolver {
 public:
  DSML_HD MpcSolver(const Algebra& algebra, const Seat& seat)
      : algebra_(algebra), model_(algebra, seat), mpc_(model_.mpc()) {}

  /// Leaves each stage's inputs in `results`, or NaN if the prediction or its slopes are not finite.
  DSML_HD void solve(Operands now, int step, double* results) const {
    if (algebra_.rank() == 0) step == 0 ? set_open_loop(nullptr) : shift();
    model_.begin(now, step);
    const bool is_sound = improve();
    for (int slot = algebra_.rank(); slot < mpc_.steps * mpc_.inputs; slot += algebra_.size()) {
      results[slot] = is_sound ? model_.law(slot / mpc_.inputs).inputs[slot % mpc_.inputs] : NAN;
    }
    algebra_.barrier();
  }

  /// Linearises at a plan that `solve` gave. False if that is not finite.
  [[nodiscard]] DSML_HD bool recall(Operands now, int step, const double* inputs) const {
    if (algebra_.rank() == 0) set_open_loop(inputs);
    model_.begin(now, step);
    if (!is_tame(model_.follow(0))) return false;
    model_.adopt(true);
    return is_tame(model_.share(algebra_.rank() == 0 ? recurse() : 0));
  }

  [[nodiscard]] DSML_HD const MpcPrediction<Algebra, Seat>& model() const { return model_; }

  [[nodiscard]] DSML_HD LinearQuadratic problem() const {
    return {mpc_.states, mpc_.inputs, model_.memory() + model_.room().algebra};
  }
  [[nodiscard]] DSML_HD double* value(int stage) const { return model_.registers(stage) + model_.room().value; }

 private:
  /// Without `inputs`, each is in the middle of its limits, or 0 if it lacks one.
  DSML_HD void set_open_loop(const double* inputs) const {
    for (int stage = 0; stage < mpc_.steps; ++stage) {
      const StageLaw law = model_.law(stage);
      for (int slot = 0; slot < StageLaw::size(mpc_); ++slot) law.states[slot] = 0;
      for (int input = 0; input < mpc_.inputs; ++input) {
        const double middle = (model_.limits()[input] + model_.limits()[mpc_.inputs + input]) / 2;
        if (is_tame(middle)) law.inputs[input] = middle;
        if (inputs != nullptr) law.inputs[input] = inputs[(stage * mpc_.inputs) + input];
      }
    }
  }

  /// Each stage takes the next one's law with its feedback, which already corrects for where the plant has gone.
  DSML_HD void shift() const {
    double* laws = model_.law(0).states;
    const Offset size = StageLaw::size(mpc_);
    for (Offset slot = 0; slot < size * (mpc_.steps - 1); ++slot) laws[slot] = laws[slot + size];
    double* gains = model_.law(mpc_.steps - 1).gains;
    for (int slot = 0; slot < mpc_.inputs * mpc_.states; ++slot) gains[slot] = 0;
  }

  [[nodiscard]] DSML_HD bool improve() const {
    double cost = model_.follow(0);
    if (!is_tame(cost)) return false;
    for (int iteration = 0; iteration < mpc_.iterations; ++iteration) {
      model_.adopt(true);
      const double promised = model_.share(algebra_.rank() == 0 ? recurse() : 0);
      if (!is_tame(promised)) return false;
      if (promised <= kSettledShare * cost) return true;
      double move_share = 1;
      double trial = model_.follow(move_share);
      for (int tries = 0; !(trial < cost) && tries < kMostBacktracks; ++tries) {
        trial = model_.follow(move_share *= kBacktracking);
      }
      if (!(trial < cost)) return true;
      cost = trial;
    }
    model_.adopt(false);
    return true;
  }

  /// Sets every stage's law, and gives the fall in cost that they promise.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double recurse() const {
    const LinearQuadratic stage_problem = problem();
    double promised = 0;
    for (int stage = mpc_.steps; stage >= 0; --stage) {
      const StagePlan& shape = model_.shape(stage);
      stage_problem.clear();
      for (int index = shape.next_count; index < shape.output_count; ++index) {
        stage_problem.add_residual(model_.output(stage, index), model_.jacobian(stage, index));
      }
      if (stage == mpc_.steps) {
        stage_problem.leave_value(nullptr, value(stage));
        continue;
      }
      const StageLaw law = model_.law(stage);
      stage_problem.add_dynamics(model_.jacobian(stage, 0), value(stage + 1));
      promised += stage_problem.choose_inputs(law, model_.limits());
      stage_problem.leave_value(&law, value(stage));
    }
    return promised;
  }

  const Algebra& algebra_;
  MpcPrediction<Algebra, Seat> model_;
  const MpcPlan& mpc_;
};

}  // namespace dsml::kernels
