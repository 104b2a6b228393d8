// What the observer and the MPC ask of a controller that has stopped learning.
#pragma once

#include "../program/query.hpp"
#include "controller_plan.hpp"

namespace dsml::kernels {

class Learnt {
 public:
  static constexpr bool kHasCoordinates = false;

  Learnt(const ControllerTables& tables, const PlanView& plan, double* memory)
      : tables_(tables), own_(*tables.shape), plan_(plan), memory_(memory) {}

  [[nodiscard]] const PlanView& plan() const { return plan_; }
  [[nodiscard]] const FilterPlan& shape() const { return own_.filter; }
  [[nodiscard]] double* at(int offset) const { return memory_ + own_.observer + offset; }
  [[nodiscard]] const double* scores() const { return plan_.reals + own_.scores; }
  [[nodiscard]] const double* variances() const { return plan_.reals + own_.filter.variances; }
  [[nodiscard]] static int size() { return 0; }

  [[nodiscard]] const MpcPlan& mpc() const { return own_.mpc; }
  [[nodiscard]] double* mpc_room() const { return memory_ + own_.mpc_room; }

  /// The value of mean_ or std_. `slopes` may be null.
  template <class Math>
  double answer(const Math& math, Op op, int gp, Operands features, double* slopes) const {
    const Expansion& g = tables_.expansions[gp];
    const int count = plan_.gps[gp].features;
    bool tame = true;
    for (int feature = 0; feature < count; ++feature) {
      point()[feature] = features[feature];
      tame = tame && is_tame(features[feature]);
      if (slopes != nullptr) slopes[feature] = NAN;
    }
    if (!tame) return NAN;
    math.covariances(kernel(gp), point(), {plan_.reals + g.points, g.rows}, g.rows, column(0),
                     slopes == nullptr ? 0 : own_.column_stride);
    if (op == Op::kStd) return deviation(math, gp, slopes);
    for (int feature = 0; slopes != nullptr && feature < count; ++feature) {
      slopes[feature] = math.dot(column(feature + 1), plan_.reals + g.weights, g.rows);
    }
    return math.dot(column(0), plan_.reals + g.weights, g.rows);
  }

  template <class Math>
  void answer_with_slopes(const Math& math, const Query& query, Operands features, double* found) const {
    found[0] = answer(math, query.op, query.gp, features, found + 1);
  }

  /// Of g, at the point of the last answer.
  template <class Math>
  [[nodiscard]] double last_variance(const Math& math, int gp, bool /*with_doubt*/) const {
    return variance(math, gp, nullptr);
  }

 private:
  [[nodiscard]] double* point() const { return memory_ + own_.point; }
  [[nodiscard]] double* column(int index) const { return strided(memory_ + own_.columns, index, own_.column_stride); }
  [[nodiscard]] Covariance kernel(int gp) const {
    const Expansion& g = tables_.expansions[gp];
    return {tables_.terms + g.first_term, g.term_count, plan_.gps[gp].features};
  }

  /// Leaves T' T k in `pull`, unless that is null.
  template <class Math>
  double variance(const Math& math, int gp, double* pull) const {
    const Expansion& g = tables_.expansions[gp];
    const double* entries = plan_.reals + g.explained;
    double explained = 0;
    for (int row = 0; row < g.rows; entries += ++row) {
      const double part = math.dot(entries, column(0), row + 1);
      explained += part * part;
      if (pull == nullptr) continue;
      pull[row] = 0;
      math.add_scaled(part, entries, row + 1, pull);
    }
    return larger(0.0, prior_variance(kernel(gp), point()) - explained);
  }

  template <class Math>
  double deviation(const Math& math, int gp, double* slopes) const {
    const int count = plan_.gps[gp].features;
    double* pull = slopes == nullptr ? nullptr : column(count + 1);
    const double value = std::sqrt(variance(math, gp, pull));
    for (int feature = 0; slopes != nullptr && feature < count; ++feature) {
      const double prior = slope_sum_at(kernel(gp), feature, point(), {point(), 1}) / 2;
      const double explained = math.dot(column(feature + 1), pull, tables_.expansions[gp].rows);
      slopes[feature] = value > 0 ? (prior - explained) / value : 0;
    }
    return value;
  }

  const ControllerTables& tables_;
  const ControllerPlan& own_;
  const PlanView& plan_;
  double* memory_;
};

}  // namespace dsml::kernels
