// One stage of a Riccati recursion with limits on the inputs (Tassa, Mansard and Todorov, 2014), for one lane.
//
// With d = [state; input] as a deviation from the plan, the stage's cost to go is g'd + d'Hd/2.
#pragma once

#include "mpc_memory.hpp"

namespace dsml::kernels {

class LinearQuadratic {
 public:
  DSML_HD LinearQuadratic(int states, int inputs, double* room)
      : states_(states),
        inputs_(inputs),
        width_(states + inputs),
        hessian_(room),
        product_(strided(hessian_, width_, width_)),
        factor_(strided(product_, width_, width_)),
        gradient_(strided(factor_, width_, width_)),
        value_slope_(gradient_ + width_),
        held_(value_slope_ + width_),
        vector_(held_ + width_) {}

  DSML_HD void clear() const {
    for (int slot = 0; slot < width_ * width_; ++slot) hessian_[slot] = 0;
    for (int slot = 0; slot < width_; ++slot) gradient_[slot] = 0;
  }

  /// H += j j' and g += r j.
  DSML_HD void add_residual(double residual, const double* slopes) const {
    for (int row = 0; row < width_; ++row) {
      if (slopes[row] == 0) continue;
      gradient_[row] += residual * slopes[row];
      add_scaled(slopes[row], slopes, width_, hessian(row));
    }
  }

  /// H += F'PF and g += F's, where P is `next_value` and s was left by the next stage.
  DSML_HD void add_dynamics(const double* jacobian, const double* next_value) const {
    for (int state = 0; state < states_; ++state) {
      for (int slot = 0; slot < width_; ++slot) product_[slot] = 0;
      for (int other = 0; other < states_; ++other) {
        add_scaled(next_value[(state * states_) + other], strided(jacobian, other, width_), width_, product_);
      }
      const double* slopes = strided(jacobian, state, width_);
      for (int row = 0; row < width_; ++row) add_scaled(slopes[row], product_, width_, hessian(row));
      add_scaled(value_slope_[state], slopes, width_, gradient_);
    }
  }

  /// Sets the law's moves and gains, and gives the fall in cost that they promise.
  DSML_HD double choose_inputs(const StageLaw& law, const double* limits) const {
    find_moves(law, limits);
    for (int state = 0; state < states_; ++state) {
      for (int input = 0; input < inputs_; ++input) vector_[input] = -hessian(states_ + input)[state];
      solve_free(vector_);
      for (int input = 0; input < inputs_; ++input) law.gains[(input * states_) + state] = vector_[input];
    }
    double fall = 0;
    for (int input = 0; input < inputs_; ++input) {
      fall -= law.moves[input] * (gradient_[states_ + input] + slope_after(law.moves, input)) / 2;
    }
    return fall;
  }

  /// P = Hxx + Hxu K and s = gx + Hxu k, or Hxx and gx where there is no `law`.
  DSML_HD void leave_value(const StageLaw* law, double* value) const {
    for (int row = 0; row < states_; ++row) {
      double* own = strided(value, row, states_);
      value_slope_[row] = gradient_[row];
      for (int column = 0; column < states_; ++column) own[column] = hessian(row)[column];
      for (int input = 0; law != nullptr && input < inputs_; ++input) {
        const double coupling = hessian(states_ + input)[row];
        value_slope_[row] += coupling * law->moves[input];
        add_scaled(coupling, strided(law->gains, input, states_), states_, own);
      }
      // Rounding would otherwise grow from stage to stage.
      for (int column = 0; column < row; ++column) own[column] = value[(column * states_) + row];
    }
  }

  /// Replaces `vector` by Huu^-1 times it for the free inputs of the last stage chosen, and by 0 for the others.
  DSML_HD void solve_free(double* vector) const {
    for (int row = 0; row < inputs_; ++row) {
      for (int column = 0; column < row; ++column) vector[row] -= factor(row, column) * vector[column];
      vector[row] = held_[row] == 0 ? vector[row] / factor(row, row) : 0;
    }
    for (int row = inputs_ - 1; row >= 0; --row) {
      for (int later = row + 1; later < inputs_; ++later) vector[row] -= factor(later, row) * vector[later];
      vector[row] = held_[row] == 0 ? vector[row] / factor(row, row) : 0;
    }
  }

  /// Room for a caller, once the recursion is over: two vectors over the states and inputs.
  [[nodiscard]] DSML_HD double* spare() const { return gradient_; }

 private:
  /// Keeps inputs that have the same effect from making the factor singular.
  static constexpr double kRidge = 1e-10;

  DSML_HD static void add_scaled(double factor, const double* from, int count, double* to) {
    if (factor == 0) return;
    for (int slot = 0; slot < count; ++slot) to[slot] += factor * from[slot];
  }

  [[nodiscard]] DSML_HD double* hessian(int row) const { return strided(hessian_, row, width_); }
  [[nodiscard]] DSML_HD double& factor(int row, int column) const { return factor_[(row * inputs_) + column]; }

  /// gu + Huu k
  [[nodiscard]] DSML_HD double slope_after(const double* moves, int input) const {
    double slope = gradient_[states_ + input];
    for (int other = 0; other < inputs_; ++other) slope += hessian(states_ + input)[states_ + other] * moves[other];
    return slope;
  }

  /// An input that has no effect gets an endless pivot, and so stays where it is.
  DSML_HD void factor_free() const {
    for (int row = 0; row < inputs_; ++row) {
      for (int column = 0; column <= row; ++column) {
        const double given = hessian(states_ + row)[states_ + column];
        double entry = given;
        for (int before = 0; before < column; ++before) entry -= factor(row, before) * factor(column, before);
        if (column < row) {
          factor(row, column) = held_[row] == 0 && held_[column] == 0 ? entry / factor(column, column) : 0;
        } else {
          factor(row, row) = given <= 0 ? INFINITY : std::sqrt(larger(entry, kRidge * given));
        }
      }
    }
  }

  /// The held input that most wants to leave its limit, or -1.
  [[nodiscard]] DSML_HD int most_reluctant(const double* moves) const {
    int found = -1;
    double most = 0;
    for (int input = 0; input < inputs_; ++input) {
      const double pull = held_[input] * slope_after(moves, input);
      if (pull <= most) continue;
      most = pull;
      found = input;
    }
    return found;
  }

  /// A primal active-set method. `held_` is -1 at a lower limit and 1 at an upper one.
  DSML_HD void find_moves(const StageLaw& law, const double* limits) const {
    for (int input = 0; input < inputs_; ++input) law.moves[input] = held_[input] = 0;
    for (int round = 0;; ++round) {
      factor_free();
      if (round == 4 * (inputs_ + 1)) return;
      for (int input = 0; input < inputs_; ++input) vector_[input] = -slope_after(law.moves, input);
      solve_free(vector_);
      double share = 1;
      int blocked = -1;
      for (int input = 0; input < inputs_; ++input) {
        const double room = limits[vector_[input] > 0 ? inputs_ + input : input] - law.inputs[input] - law.moves[input];
        if (vector_[input] == 0 || !(room / vector_[input] < share)) continue;
        share = larger(0.0, room / vector_[input]);
        blocked = input;
      }
      for (int input = 0; input < inputs_; ++input) law.moves[input] += share * vector_[input];
      const int changed = blocked >= 0 ? blocked : most_reluctant(law.moves);
      if (changed < 0) return;
      held_[changed] = blocked >= 0 ? std::copysign(1.0, vector_[blocked]) : 0;
    }
  }

  int states_;
  int inputs_;
  int width_;
  double* hessian_;
  double* product_;
  double* factor_;
  double* gradient_;
  double* value_slope_;
  double* held_;
  double* vector_;
};

}  // namespace dsml::kernels
