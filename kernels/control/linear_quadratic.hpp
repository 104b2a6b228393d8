// One stage of a Riccati recursion in which some inputs are held, for one lane.
//
// With d = [state; input] as a move from the plan, the stage's cost to go is g'd + d'Hd/2.
#pragma once

#include "mpc_memory.hpp"

namespace dsml::kernels {

DSML_HD inline double short_dot(const double* a, const double* b, int count) {
  double sum = 0;
  DSML_DEVICE_NO_UNROLL
  for (int slot = 0; slot < count; ++slot) sum += a[slot] * b[slot];
  return sum;
}

DSML_HD inline void add_multiple(double factor, const double* from, int count, double* to) {
  if (factor == 0) return;
  DSML_DEVICE_NO_UNROLL
  for (int slot = 0; slot < count; ++slot) to[slot] += factor * from[slot];
}

class LinearQuadratic {
 public:
  DSML_HD explicit LinearQuadratic(const MpcStages& stages)
      : states_(stages.mpc().states),
        inputs_(stages.mpc().inputs),
        width_(states_ + inputs_),
        hessian_(stages.at(stages.room().algebra)),
        factor_(strided(hessian_, width_, width_)),
        gradient_(strided(factor_, width_, width_)) {}

  DSML_HD void clear() const {
    for (int slot = 0; slot < width_ * width_; ++slot) hessian_[slot] = 0;
    for (int slot = 0; slot < width_; ++slot) gradient_[slot] = is_held()[slot] = 0;
  }

  /// H += weight j j' and g += pull j.
  DSML_HD void add_row(double weight, double pull, const double* slopes) const {
    for (int row = 0; row < width_; ++row) {
      if (slopes[row] == 0) continue;
      gradient_[row] += pull * slopes[row];
      add_multiple(weight * slopes[row], slopes, width_, hessian(row));
    }
  }

  /// The same where j is one input's unit vector.
  DSML_HD void add_to_input(int input, double weight, double pull) const {
    hessian(states_ + input)[states_ + input] += weight;
    gradient_[states_ + input] += pull;
  }

  /// H += F'PF and g += F'(p + P gap), with the next stage's P and p.
  DSML_HD void add_dynamics(const MpcStages& stages, int stage) const {
    const double* next = stages.value(stage + 1);
    double* product = spare();
    double* gaps = product + width_;
    for (int state = 0; state < states_; ++state) gaps[state] = stages.gap(stage, state);
    for (int state = 0; state < states_; ++state) {
      const double* curvatures = strided(next, state, states_);
      for (int slot = 0; slot < width_; ++slot) product[slot] = 0;
      for (int other = 0; other < states_; ++other)
        add_multiple(curvatures[other], stages.jacobian(stage, other), width_, product);
      const double* slopes = stages.jacobian(stage, state);
      for (int row = 0; row < width_; ++row) add_multiple(slopes[row], product, width_, hessian(row));
      add_multiple(strided(next, states_, states_)[state] + short_dot(curvatures, gaps, states_), slopes, width_,
                   gradient_);
    }
  }

  [[nodiscard]] DSML_HD double curvature(int input) const { return hessian(states_ + input)[states_ + input]; }

  /// Fixes an input's move. Its row of H is left as it is, and then gives the slope of the cost along it.
  DSML_HD void hold(int input, double move) const {
    is_held()[input] = 1;
    add_multiple(move, hessian(states_ + input), width_, gradient_);
  }

  /// Sets MpcRoom::laws. That of a held input gives the slope of the cost along it, in place of its move.
  DSML_HD void choose_laws(double* laws) const {
    const int pitch = states_ + 1;
    factor_free();
    double* column = spare();
    for (int place = 0; place < pitch; ++place) {
      for (int input = 0; input < inputs_; ++input) column[input] = -coupling(input, place);
      solve_free(column);
      for (int input = 0; input < inputs_; ++input) {
        laws[(input * pitch) + place] =
            is_held()[input] == 0
                ? column[input]
                : coupling(input, place) + short_dot(hessian(states_ + input) + states_, column, inputs_);
      }
    }
  }

  /// P = Hxx + Hxu K and p = gx + Hxu k, or Hxx and gx where there are no `laws`.
  DSML_HD void leave_value(const double* laws, double* value) const {
    for (int row = 0; row < states_; ++row) {
      double* own = strided(value, row, states_);
      double slope = gradient_[row];
      for (int column = 0; column < states_; ++column) own[column] = hessian(row)[column];
      for (int input = 0; laws != nullptr && input < inputs_; ++input) {
        if (is_held()[input] != 0) continue;
        const double* law = strided(laws, input, states_ + 1);
        slope += coupling(input, row) * law[states_];
        add_multiple(coupling(input, row), law, states_, own);
      }
      strided(value, states_, states_)[row] = slope;
      // Rounding would otherwise grow from stage to stage.
      for (int column = 0; column < row; ++column) own[column] = value[(column * states_) + row];
    }
  }

  /// Replaces `vector` by Huu^-1 times it for the free inputs of the last stage chosen, and by 0 for the others.
  DSML_HD void solve_free(double* vector) const {
    for (int row = 0; row < inputs_; ++row) {
      for (int column = 0; column < row; ++column) vector[row] -= factor(row, column) * vector[column];
      vector[row] *= factor(row, row);
    }
    for (int row = inputs_ - 1; row >= 0; --row) {
      for (int later = row + 1; later < inputs_; ++later) vector[row] -= factor(later, row) * vector[later];
      vector[row] *= factor(row, row);
    }
  }

  /// Two vectors over the states and inputs, which a caller may use once the recursion is over.
  [[nodiscard]] DSML_HD double* spare() const { return is_held() + width_; }

 private:
  /// Keeps inputs that have the same effect from making the factor singular.
  static constexpr double kRidge = 1e-10;

  [[nodiscard]] DSML_HD double* hessian(int row) const { return strided(hessian_, row, width_); }
  [[nodiscard]] DSML_HD double* is_held() const { return gradient_ + width_; }
  /// With the inverse of each pivot in its place.
  [[nodiscard]] DSML_HD double& factor(int row, int column) const { return factor_[(row * inputs_) + column]; }
  /// A row of [Hux gu].
  [[nodiscard]] DSML_HD double coupling(int input, int place) const {
    return place < states_ ? hessian(states_ + input)[place] : gradient_[states_ + input];
  }

  /// An input that is held, or has no effect, gets an endless pivot and so stays where it is.
  DSML_HD void factor_free() const {
    for (int row = 0; row < inputs_; ++row) {
      for (int column = 0; column <= row; ++column) {
        const double given = hessian(states_ + row)[states_ + column];
        const double entry = given - short_dot(&factor(row, 0), &factor(column, 0), column);
        if (column < row) {
          factor(row, column) = entry * factor(column, column);
        } else {
          factor(row, row) = given <= 0 || is_held()[row] != 0 ? 0 : 1 / std::sqrt(larger(entry, kRidge * given));
        }
      }
    }
  }

  int states_;
  int inputs_;
  int width_;
  double* hessian_;
  double* factor_;
  double* gradient_;
};

}  // namespace dsml::kernels
