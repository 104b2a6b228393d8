// The adjoint of what one sample asks of one GP: the draws, the queries and the controller's weights.
//
// The Cholesky recursion is not differentiated. The posterior mean given all that the sample drew
// stands in for g and is held fixed.
#pragma once

#include "belief.hpp"

namespace dsml::kernels {

template <class Algebra>
class GpAdjoint {
 public:
  DSML_HD GpAdjoint(const Algebra& algebra, const Sample& sample, int gp)
      : GpAdjoint(algebra, sample, gp, sample.adjoints()) {}
  DSML_HD GpAdjoint(const Algebra& algebra, const Sample& sample, int gp, const AdjointView& adjoints)
      : algebra_(algebra),
        gp_(sample.gp(gp)),
        adjoints_(adjoints),
        scratch_(sample.scratch()),
        design_points_(sample.of.design_points) {}

  /// Finds the weights of that posterior mean.
  DSML_HD void solve_path_weights() const {
    algebra_.copy(gp_.innovations(), gp_.all_rows(), gp_.path_weights());
    algebra_.solve_transposed(gp_.factor(), gp_.all_rows(), gp_.path_weights());
  }

  /// Passes `adjoint` of g on to the registers of its features, through the shared rows. It leaves their slopes.
  DSML_HD void through_shared_rows(Operands point, double adjoint) const {
    load_point(algebra_, point, gp_.plan.features, scratch_);
    differentiate(plant());
    pull_to_point(adjoint, weighted_slopes(gp_.path_weights(), plant().rows), point);
  }

  /// The same through the sample's own rows.
  DSML_HD void through_own_rows(Operands point, double adjoint) const {
    if (gp_.own_rows == 0) return;
    load_point(algebra_, point, gp_.plan.features, scratch_);
    algebra_.expand_slopes(plant().kernel, scratch_.point(), gp_.own_points(), gp_.own_rows,
                           gp_.slopes() + plant().rows, scratch_.column_stride, gp_.path_weights() + plant().rows,
                           scratch_.sums());
    pull_to_point(adjoint, scratch_.sums(), point);
  }

  /// `has_slopes` if the last slopes that were left are those at the query's point, under its kernel.
  DSML_HD void through_query(const Query& query, const double* registers, bool has_slopes) const {
    const Operands point{registers, query.sources};
    double adjoint = adjoints_.registers()[query.result];
    if (!load_point(algebra_, point, gp_.plan.features, scratch_) || adjoint == 0) return;
    if (!has_slopes) differentiate(known());

    const double* weights = gp_.controller_weights();
    if (query.op == Op::kMean) {
      algebra_.add_scaled(adjoint, gp_.slopes(), known().rows, gp_.weight_adjoints());
    } else {
      if (registers[query.result] == 0) return;
      // std^2 = k(a, a) - k' K^-1 k, so the weights are K^-1 k and the adjoint is -1 / std.
      weights = solve_covariance(gp_.slopes());
      adjoint /= -registers[query.result];
      for (int feature = 0; algebra_.rank() == 0 && feature < gp_.plan.features; ++feature) {
        adjoints_.registers()[query.sources[feature]] -=
            adjoint * slope_sum_at(known().kernel, feature, scratch_.point(), {scratch_.point(), 1}) / 2;
      }
    }
    pull_to_point(adjoint, weighted_slopes(weights, known().rows), point);
    pull_to_design(adjoint, weights);
    for (int index = 0; query.op == Op::kStd && index < design_points_; ++index) {
      load_design_point(index);
      differentiate(known());
      add_location_slope(index, -adjoint * weights[known().data_rows + index], weights, known().rows);
      add_noise_slope(index, -adjoint * weights[known().data_rows + index] * weights[known().data_rows + index] / 2);
    }
  }

  /// The weights are K^-1 y. Moving a location changes its y = g + w, which follows the plant's kernel,
  /// and a row and column of K, which follow the controller's.
  DSML_HD void through_weights() const {
    const double* weights = gp_.controller_weights();
    const double* target_adjoints = solve_covariance(gp_.weight_adjoints());
    for (int index = 0; index < design_points_; ++index) {
      const int row = known().data_rows + index;
      load_design_point(index);
      differentiate(plant());
      algebra_.covariances(plant().kernel, scratch_.point(), gp_.own_points(), gp_.own_rows,
                           gp_.slopes() + plant().rows, scratch_.column_stride);
      add_location_slope(index, target_adjoints[row], gp_.path_weights(), gp_.all_rows());
      if (gp_.shared.belief == Belief::kOwnKernel) differentiate(known());
      add_location_slope(index, -target_adjoints[row], weights, known().rows);
      add_location_slope(index, -weights[row], target_adjoints, known().rows);
      add_noise_slope(index,
                      target_adjoints[row] * ((gp_.path_weights()[plant().data_rows + index] / 2) - weights[row]));
    }
    algebra_.barrier();
  }

 private:
  [[nodiscard]] DSML_HD const SharedRows& plant() const { return gp_.shared.plant; }
  [[nodiscard]] DSML_HD const SharedRows& known() const { return gp_.shared.controller; }
  [[nodiscard]] DSML_HD double* slopes(int feature) const {
    return strided(gp_.slopes(), feature + 1, scratch_.column_stride);
  }

  /// Covariances of Scratch::point with the rows, and their slopes.
  DSML_HD void differentiate(const SharedRows& rows) const {
    algebra_.covariances(rows.kernel, scratch_.point(), rows.points, rows.rows, gp_.slopes(), scratch_.column_stride);
  }

  DSML_HD void load_design_point(int index) const {
    for (int feature = algebra_.rank(); feature < gp_.plan.features; feature += algebra_.size()) {
      scratch_.point()[feature] = known().points.along(feature)[known().data_rows + index];
    }
    algebra_.barrier();
  }

  /// The slope of the sum of weights[i] k(point, row i) along each feature, for lane 0.
  [[nodiscard]] DSML_HD const double* weighted_slopes(const double* weights, int rows) const {
    algebra_.products({slopes(0), scratch_.column_stride, gp_.plan.features}, weights, rows, scratch_.sums());
    return scratch_.sums();
  }

  /// Passes `adjoint` of that sum on to the registers of the point.
  DSML_HD void pull_to_point(double adjoint, const double* slope, Operands point) const {
    for (int feature = 0; algebra_.rank() == 0 && feature < gp_.plan.features; ++feature) {
      adjoints_.registers()[point.sources[feature]] += adjoint * slope[feature];
    }
  }

  /// Passes `adjoint` of the same sum on to the design's locations among the controller's rows.
  DSML_HD void pull_to_design(double adjoint, const double* weights) const {
    DSML_DEVICE_NO_UNROLL
    for (int feature = 0; feature < gp_.plan.features; ++feature) {
      DSML_DEVICE_NO_UNROLL
      for (int index = algebra_.rank(); index < design_points_; index += algebra_.size()) {
        const int row = known().data_rows + index;
        const double both = slope_sum_at(known().kernel, feature, scratch_.point(), known().points.from(row));
        adjoints_.location(gp_.plan, index, feature) += adjoint * weights[row] * (both - slopes(feature)[row]);
      }
    }
    algebra_.barrier();
  }

  /// K^-1 times `vector`, for the rows that the controller knows.
  [[nodiscard]] DSML_HD const double* solve_covariance(const double* vector) const {
    const Columns column = scratch_.columns(1);
    algebra_.copy(vector, known().rows, column[0]);
    algebra_.solve(known().shared_factor(), 0, known().rows, column);
    algebra_.solve_transposed(known().shared_factor(), known().rows, column[0]);
    return column[0];
  }

  /// Adds `factor` times the slope of the sum of weights[i] k(design point, row i).
  DSML_HD void add_location_slope(int index, double factor, const double* weights, int rows) const {
    const double* slope = weighted_slopes(weights, rows);
    for (int feature = 0; algebra_.rank() == 0 && feature < gp_.plan.features; ++feature) {
      adjoints_.location(gp_.plan, index, feature) += factor * slope[feature];
    }
  }

  /// Passes `adjoint` of a measurement's variance on to its location.
  DSML_HD void add_noise_slope(int index, double adjoint) const {
    if (gp_.shared.noise_slopes != nullptr && algebra_.rank() == 0) {
      adjoints_.add_to_location(index, adjoint, gp_.shared.noise_slopes);
    }
  }

  const Algebra& algebra_;
  GpView gp_;
  AdjointView adjoints_;
  Scratch scratch_;
  int design_points_;
};

/// Calls `pass(gp_adjoint, features, adjoint of g)` for each of a tile's samples that drew at `step`.
template <class Algebra, class Tile, class Pass>
DSML_HD void for_each_draw(const Algebra& algebra, const Tile& tile, int gp, int task, int step, const Pass& pass) {
  for (const Sample sample : tile) {
    const TaskView view = sample.task(task);
    if (!view.moves_at(step)) continue;
    pass(GpAdjoint<Algebra>(algebra, sample, gp), Operands{view.tape(step), view.features(gp).sources},
         sample.adjoints().draw(task, gp));
  }
}

/// GpAdjoint::through_query for each of a tile's samples. One that drew nothing at `step` has no slopes.
template <class Algebra, class Tile>
DSML_HD void through_each_query(const Algebra& algebra, const Tile& tile, int task, int step, const Query& query,
                                bool has_slopes) {
  for (const Sample sample : tile) {
    const TaskView view = sample.task(task);
    GpAdjoint<Algebra>(algebra, sample, query.gp)
        .through_query(query, view.tape(step), has_slopes && view.moves_at(step));
  }
}

}  // namespace dsml::kernels
