// Nonlinear model predictive control: a bounded number of Gauss-Newton iterations with multiple shooting.
//
// A plan has states of its own at each stage, so an unstable plant cannot run away with the first guess.
#pragma once

#include "mpc_prediction.hpp"
#include "quadratic_program.hpp"

namespace dsml::kernels {

template <class Algebra, class Seat>
class MpcSolver {
 public:
  DSML_HD MpcSolver(const Algebra& algebra, const Seat& seat)
      : algebra_(algebra), model_(algebra, seat), mpc_(model_.mpc()) {}

  /// `results` are as MpcPlan::result_count says, and after step 0 they come in as the last step left them. They are
  /// NaN if the prediction or its slopes are not finite.
  DSML_HD void solve(Operands now, int step, double* results) const {
    model_.begin(now, step);
    bool is_sound = step > 0 && is_tame(load(results, 1));
    if (!is_sound) {
      if (step > 0) model_.begin(now, step);
      is_sound = is_tame(start_cold());
    }
    const Ending ending = is_sound ? improve() : Ending{NAN, true};
    for (int stage = algebra_.rank(); stage < mpc_.steps; stage += algebra_.size()) {
      for (int slot = 0; slot < model_.room().width; ++slot) {
        const double value = model_.moved(slot < mpc_.states ? stage + 1 : stage, slot, ending.share);
        results[place_of(stage, slot)] = is_tame(ending.share) ? value : NAN;
      }
    }
    if (algebra_.rank() == 0) results[mpc_.result_count() - 1] = ending.has_converged ? 0 : 1;
    algebra_.barrier();
  }

  /// Linearises at a plan that `solve` gave, and sets its values and laws. False if that is not finite.
  [[nodiscard]] DSML_HD bool recall(Operands now, int step, const double* results) const {
    model_.begin(now, step);
    if (!is_tame(load(results, 0))) return false;
    model_.linearise();
    if (algebra_.rank() == 0) {
      const QuadraticProgram program(model_);
      program.guess();
      program.recurse(0);
    }
    algebra_.barrier();
    return is_tame(*model_.value(0));
  }

  [[nodiscard]] DSML_HD const MpcPrediction<Algebra, Seat>& model() const { return model_; }

 private:
  struct Ending {
    double share;  ///< of the last move, that the plan still has to take
    bool has_converged;
  };

  /// Of a stage's inputs, or of the states that it leads to.
  [[nodiscard]] DSML_HD int place_of(int stage, int slot) const {
    return slot < mpc_.states ? (mpc_.steps * mpc_.inputs) + (stage * mpc_.states) + slot
                              : (stage * mpc_.inputs) + slot - mpc_.states;
  }

  /// Takes a plan from `results`, without its first `skipped` stages, and gives its merit.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double load(const double* results, int skipped) const {
    for (int stage = algebra_.rank(); stage < mpc_.steps; stage += algebra_.size()) {
      for (int slot = 0; slot < model_.room().width; ++slot) {
        model_.node(slot < mpc_.states ? stage + 1 : stage)[slot] =
            results[place_of(smaller(stage + skipped, mpc_.steps - 1), slot)];
      }
    }
    algebra_.barrier();
    return model_.evaluate(0, Shooting::kMultiple);
  }

  /// Each input is in the middle of its limits, or at 0. The states follow those, unless standing still is far better.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double start_cold() const {
    constexpr double kRunaway = 10;
    for (int stage = algebra_.rank(); stage < mpc_.steps; stage += algebra_.size()) {
      for (int input = 0; input < mpc_.inputs; ++input) {
        const double middle = (model_.low(input) + model_.high(input)) / 2;
        model_.node(stage)[mpc_.states + input] = is_tame(middle) ? middle : 0;
      }
    }
    algebra_.barrier();
    const double still = model_.evaluate(0, Shooting::kMultiple);
    const double following = model_.evaluate(0, Shooting::kSingle);
    return is_tame(following) && !(following > kRunaway * still) ? following : model_.evaluate(0, Shooting::kMultiple);
  }

  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD Ending improve() const {
    // A move this small ends the solve, and one that is still to come above the second has not converged.
    constexpr double kFinalMove = sizeof(double) < 8 ? 1e-5 : 1e-7;
    constexpr double kTolerableMove = 0.003;
    constexpr double kLongestTail = 30;
    double last_move = 0;
    for (int iteration = 1;; ++iteration) {
      model_.linearise();
      if (algebra_.rank() == 0) QuadraticProgram(model_).solve();
      algebra_.barrier();
      const double move = model_.finding(Finding::kMove);
      if (!is_tame(model_.finding(Finding::kPromised))) return {NAN, true};
      if (move <= kFinalMove) return {1, true};
      const double share = search_line();
      if (share == 0 || iteration == mpc_.iterations) {
        // The moves to come, if they shrink as the last one did.
        double tail = share == 1 && move < last_move ? smaller(kLongestTail, 2 * move / (last_move - move)) : 1;
        if (share < 1 && share > 0) tail = kLongestTail;
        return {share, tail * move <= kTolerableMove};
      }
      last_move = is_tame(move) && share == 1 ? move : 0;
    }
  }

  /// Gives the first of ever shorter shares of the move that lowers the merit, or 0.
  [[nodiscard]] DSML_HD double search_line() const {
    constexpr double kBacktracking = 0.4;
    constexpr int kMostTries = 8;
    constexpr double kRounding = sizeof(double) < 8 ? 1e-6 : 1e-13;
    const double bar = (model_.finding(Finding::kMerit) * (1 + kRounding)) + model_.finding(Finding::kAllowance);
    double share = 1;
    for (int tries = 0; tries < kMostTries; ++tries, share *= kBacktracking) {
      if (model_.evaluate(share, Shooting::kMultiple) <= bar) return share;
    }
    return 0;
  }

  const Algebra& algebra_;
  MpcPrediction<Algebra, Seat> model_;
  const MpcPlan& mpc_;
};

}  // namespace dsml::kernels
