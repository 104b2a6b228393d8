// The adjoint of what one sample asks of its GPs: the draws, the queries and the controller's weights.
//
// The Cholesky recursion is not differentiated. The posterior mean given all that the sample drew
// stands in for g and is held fixed.
#pragma once

#include "posterior.hpp"

namespace dsml::kernels {

template <class Algebra>
class PosteriorAdjoint {
 public:
  DSML_HD PosteriorAdjoint(const Algebra& algebra, const Sample& sample)
      : algebra_(algebra), sample_(sample), plan_(sample.job.plan) {}

  /// Clears the sums, and finds the weights of that posterior mean.
  DSML_HD void begin() const {
    fill_zero(sample_.at(sample_.job.layout.gradient), sample_.job.design_points * plan_.coordinate_count);
    for (int gp = 0; gp < plan_.gp_count; ++gp) {
      fill_zero(sample_.at(block(gp).weight_adjoints), block(gp).controller_rows);
      double* weights = sample_.at(block(gp).path_weights);
      if (block(gp).boxes != nullptr && sample_.own_rows(gp) == 0) {
        algebra_.copy(sample_.start(gp, StartVector::kPathWeights), block(gp).rows, weights);
      } else {
        algebra_.copy(sample_.at(block(gp).innovations), all_rows(gp), weights);
        algebra_.solve_transposed(sample_.factor(gp), all_rows(gp), weights);
      }
    }
  }

  /// Passes `adjoint` of g on to the registers of its features: through the sample's own rows, and
  /// `with_shared` through the shared ones too, whose slopes it then leaves.
  DSML_HD void through_draw(int gp, const double* registers, const int* sources, double adjoint,
                            bool with_shared) const {
    const int shared = block(gp).rows;
    const double* weights = sample_.at(block(gp).path_weights);
    load_point(algebra_, sample_, gp, registers, sources);
    if (with_shared) {
      differentiate(gp, shared);
      pull_to_point(gp, adjoint, weighted_slopes(gp, weights, shared), sources);
    }
    if (sample_.own_rows(gp) == 0) return;
    algebra_.expand_slopes(plan_.kernel(gp), sample_.point(), sample_.own_points(gp), sample_.own_rows(gp),
                           values(gp) + shared, sample_.job.layout.column_stride, weights + shared, sample_.sums());
    pull_to_point(gp, adjoint, sample_.sums(), sources);
  }

  /// `has_slopes` if the GP's last slopes were taken at the query's point.
  DSML_HD void through_query(Instruction query, const double* registers, double answer, double adjoint,
                             bool has_slopes) const {
    const int gp = query.a;
    const int* sources = plan_.integers + query.b;
    const int rows = block(gp).controller_rows;
    if (!load_point(algebra_, sample_, gp, registers, sources) || adjoint == 0) return;
    if (!has_slopes) differentiate(gp, rows);

    const double* weights = sample_.start(gp, StartVector::kControllerWeights);
    if (query.op == Op::kMean) {
      algebra_.add_scaled(adjoint, values(gp), rows, sample_.at(block(gp).weight_adjoints));
    } else {
      if (answer == 0) return;
      // std^2 = k(a, a) - k' K^-1 k, so the weights are K^-1 k and the adjoint is -1 / std.
      weights = solve_covariance(gp, values(gp));
      adjoint /= -answer;
      for (int feature = 0; algebra_.rank() == 0 && feature < plan_.gps[gp].features; ++feature) {
        sample_.adjoints()[sources[feature]] -=
            adjoint * plan_.gps[gp].linear_weight[feature] * registers[sources[feature]];
      }
    }
    pull_to_point(gp, adjoint, weighted_slopes(gp, weights, rows), sources);
    pull_to_design(gp, adjoint, weights, registers, sources);
    for (int point = 0; query.op == Op::kStd && point < sample_.job.design_points; ++point) {
      load_design_point(gp, point);
      differentiate(gp, rows);
      add_location_slope(gp, point, -adjoint * weights[block(gp).data_rows + point], weights, rows);
    }
  }

  /// The weights are K^-1 y. Moving a location changes its y = g + w, and a row and column of K.
  DSML_HD void through_weights(int gp) const {
    const int rows = block(gp).controller_rows;
    const double* weights = sample_.start(gp, StartVector::kControllerWeights);
    const double* target_adjoints = solve_covariance(gp, sample_.at(block(gp).weight_adjoints));
    for (int point = 0; point < sample_.job.design_points; ++point) {
      const int row = block(gp).data_rows + point;
      load_design_point(gp, point);
      differentiate(gp, all_rows(gp));
      add_location_slope(gp, point, target_adjoints[row], sample_.at(block(gp).path_weights), all_rows(gp));
      add_location_slope(gp, point, -target_adjoints[row], weights, rows);
      add_location_slope(gp, point, -weights[row], target_adjoints, rows);
    }
    algebra_.barrier();
  }

 private:
  [[nodiscard]] DSML_HD const SharedBlock& block(int gp) const { return sample_.job.blocks[gp]; }
  [[nodiscard]] DSML_HD int all_rows(int gp) const { return block(gp).rows + sample_.own_rows(gp); }
  [[nodiscard]] DSML_HD double* values(int gp) const { return sample_.at(block(gp).slopes); }
  [[nodiscard]] DSML_HD double* slopes(int gp, int feature) const {
    return strided(values(gp), feature + 1, sample_.job.layout.column_stride);
  }

  DSML_HD void fill_zero(double* vector, int count) const {
    for (int index = algebra_.rank(); index < count; index += algebra_.size()) vector[index] = 0;
    algebra_.barrier();
  }

  /// Covariances of Sample::point with the first `rows` rows, and their slopes.
  DSML_HD void differentiate(int gp, int rows) const {
    const int stride = sample_.job.layout.column_stride;
    const int shared = smaller(rows, block(gp).rows);
    algebra_.covariances(plan_.kernel(gp), sample_.point(), sample_.shared_points(gp), shared, values(gp), stride);
    if (rows > shared) {
      algebra_.covariances(plan_.kernel(gp), sample_.point(), sample_.own_points(gp), rows - shared,
                           values(gp) + shared, stride);
    }
  }

  DSML_HD void load_design_point(int gp, int point) const {
    for (int feature = algebra_.rank(); feature < plan_.gps[gp].features; feature += algebra_.size()) {
      sample_.point()[feature] = sample_.shared_points(gp).along(feature)[block(gp).data_rows + point];
    }
    algebra_.barrier();
  }

  /// The slope of the sum of weights[i] k(point, row i) along each feature, for lane 0.
  [[nodiscard]] DSML_HD const double* weighted_slopes(int gp, const double* weights, int rows) const {
    algebra_.products({slopes(gp, 0), sample_.job.layout.column_stride, plan_.gps[gp].features}, weights, rows,
                      sample_.sums());
    return sample_.sums();
  }

  /// Passes `adjoint` of that sum on to the registers of the point.
  DSML_HD void pull_to_point(int gp, double adjoint, const double* slope, const int* sources) const {
    for (int feature = 0; algebra_.rank() == 0 && feature < plan_.gps[gp].features; ++feature) {
      sample_.adjoints()[sources[feature]] += adjoint * slope[feature];
    }
  }

  /// Passes `adjoint` of the same sum on to the design's locations among the rows.
  DSML_HD void pull_to_design(int gp, double adjoint, const double* weights, const double* registers,
                              const int* sources) const {
    for (int feature = 0; feature < plan_.gps[gp].features; ++feature) {
      const double linear = plan_.gps[gp].linear_weight[feature];
      const double* locations = sample_.shared_points(gp).along(feature);
      for (int point = algebra_.rank(); point < sample_.job.design_points; point += algebra_.size()) {
        const int row = block(gp).data_rows + point;
        const double slope = (linear * (locations[row] + registers[sources[feature]])) - slopes(gp, feature)[row];
        sample_.gradient(gp, point, feature) += adjoint * weights[row] * slope;
      }
    }
    algebra_.barrier();
  }

  /// K^-1 times `vector`, for the rows that the controller knows.
  [[nodiscard]] DSML_HD const double* solve_covariance(int gp, const double* vector) const {
    const Columns column = sample_.columns(1);
    const int rows = block(gp).controller_rows;
    algebra_.copy(vector, rows, column[0]);
    algebra_.solve(sample_.factor(gp), 0, rows, column);
    algebra_.solve_transposed(sample_.factor(gp), rows, column[0]);
    return column[0];
  }

  /// Adds `factor` times the slope of the sum of weights[i] k(design point, row i).
  DSML_HD void add_location_slope(int gp, int point, double factor, const double* weights, int rows) const {
    const double* slope = weighted_slopes(gp, weights, rows);
    for (int feature = 0; algebra_.rank() == 0 && feature < plan_.gps[gp].features; ++feature) {
      sample_.gradient(gp, point, feature) += factor * slope[feature];
    }
  }

  const Algebra& algebra_;
  const Sample& sample_;
  const PlanView& plan_;
};

}  // namespace dsml::kernels
