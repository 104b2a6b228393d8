// The gradient of one sample's loss with respect to the design's locations.
//
// The Cholesky recursion is not differentiated. The posterior mean given all that the sample drew
// stands in for g and is held fixed, while the adjoint runs back through the rollouts, the
// controller's weights and the measurements.
#pragma once

#include "rollout.hpp"

namespace dsml::kernels {

template <class Algebra>
class Adjoint {
 public:
  DSML_HD Adjoint(const Algebra& algebra, const Sample& sample)
      : algebra_(algebra), sample_(sample), plan_(sample.job.plan) {}

  /// Needs the tape of roll_out. Leaves d log(1 + smooth_violation) at Layout::gradient.
  DSML_HD void run() const {
    fill_zero(sample_.at(sample_.job.layout.gradient), sample_.job.design_points * plan_.coordinate_count);
    for (int gp = 0; gp < plan_.gp_count; ++gp) {
      fill_zero(sample_.at(block(gp).weight_adjoints), block(gp).controller_rows);
      algebra_.copy(sample_.at(block(gp).innovations), all_rows(gp), sample_.at(block(gp).path_weights));
      algebra_.solve_transposed(sample_.factor(gp), all_rows(gp), sample_.at(block(gp).path_weights));
    }
    const double violation = smooth_violation(sample_);
    for (int task = 0; task < plan_.task_count; ++task) {
      fill_zero(sample_.next(task), plan_.tasks[task].carried_count);
      for (int step = sample_.last_step(task); step >= 0; --step) step_back(task, step, violation);
    }
    for (int gp = 0; gp < plan_.gp_count; ++gp) through_weights(gp);
  }

 private:
  [[nodiscard]] DSML_HD const SharedBlock& block(int gp) const { return sample_.job.blocks[gp]; }
  [[nodiscard]] DSML_HD int all_rows(int gp) const { return block(gp).rows + sample_.own_rows(gp); }
  [[nodiscard]] DSML_HD double* adjoints() const { return sample_.at(sample_.job.layout.adjoints); }
  [[nodiscard]] DSML_HD double* values(int gp) const { return sample_.at(block(gp).slopes); }
  [[nodiscard]] DSML_HD double* slopes(int gp, int feature) const {
    return strided(values(gp), feature + 1, sample_.job.layout.column_stride);
  }
  [[nodiscard]] DSML_HD double& gradient(int gp, int point, int feature) const {
    return strided(sample_.at(sample_.job.layout.gradient), point,
                   plan_.coordinate_count)[plan_.gps[gp].coordinate[feature]];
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

  /// Passes `adjoint` of the sum of weights[i] k(point, row i) on to the registers of the point.
  DSML_HD void pull_to_point(int gp, double adjoint, const double* weights, int rows, const int* sources) const {
    for (int feature = 0; feature < plan_.gps[gp].features; ++feature) {
      const double slope = algebra_.dot(slopes(gp, feature), weights, rows);
      if (algebra_.rank() == 0) adjoints()[sources[feature]] += adjoint * slope;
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
        gradient(gp, point, feature) += adjoint * weights[row] * slope;
      }
    }
    algebra_.barrier();
  }

  /// Sample::next holds the adjoint of the carried values at step + 1.
  DSML_HD void seed_step(int index, int step, double violation) const {
    const TaskPlan& task = plan_.tasks[index];
    const double* registers = sample_.tape(task, step);
    for (int slot = 0; slot < task.registers; ++slot) adjoints()[slot] = 0;
    for (int slot = 0; slot < task.carried_count; ++slot) {
      adjoints()[plan_.integers[task.next + slot]] += sample_.next(index)[slot];
    }
    for (int slot = 0; slot < task.constraint_count; ++slot) {
      const int source = plan_.integers[task.constraints + slot];
      if (!plan_.is_checked(task, slot, step) || !is_tame(registers[source])) continue;
      const double scale = plan_.constraint_scale(task, slot, step);
      // Rounding of a huge value must not turn into a weight above one.
      const double exponent = smaller(0.0, (registers[source] * scale * sample_.job.sharpness) - violation);
      adjoints()[source] += scale * sample_.job.sharpness * std::exp(exponent) / (1 + violation);
    }
  }

  DSML_HD void step_back(int index, int step, double violation) const {
    const TaskPlan& task = plan_.tasks[index];
    const double* registers = sample_.tape(task, step);
    const bool moved = step < sample_.last_step(index);
    if (algebra_.rank() == 0) seed_step(index, step, violation);
    algebra_.barrier();

    for (int gp = 0; moved && gp < plan_.gp_count; ++gp) {
      const int* sources = plan_.feature_registers(task, gp);
      load_point(algebra_, sample_, gp, registers, sources);
      differentiate(gp, all_rows(gp));
      pull_to_point(gp, sample_.next(index)[plan_.gps[gp].state], sample_.at(block(gp).path_weights), all_rows(gp),
                    sources);
    }

    // While true, each GP's slopes are still those at its features.
    bool slopes_at_features = moved;
    const Code code = plan_.code(task);
    for (int segment = task.query_count; segment >= 0; --segment) {
      const int begin = plan_.segment_begin(task, segment);
      if (algebra_.rank() == 0) {
        run_backward(algebra_.calls(), code, begin, plan_.segment_end(task, segment), registers, adjoints());
      }
      algebra_.barrier();
      if (segment == 0) break;
      const Instruction query = code.instructions[begin - 1];
      const int result = code.first_result + begin - 1;
      const bool reuse = slopes_at_features && query.c != 0;
      through_query(query, registers, registers[result], adjoints()[result], reuse);
      slopes_at_features = reuse && query.op == Op::kMean;
    }
    algebra_.copy(adjoints() + task.constant_count, task.carried_count, sample_.next(index));
  }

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
        adjoints()[sources[feature]] -= adjoint * plan_.gps[gp].linear_weight[feature] * registers[sources[feature]];
      }
    }
    pull_to_point(gp, adjoint, weights, rows, sources);
    pull_to_design(gp, adjoint, weights, registers, sources);
    for (int point = 0; query.op == Op::kStd && point < sample_.job.design_points; ++point) {
      load_design_point(gp, point);
      differentiate(gp, rows);
      add_location_slope(gp, point, -adjoint * weights[block(gp).data_rows + point], weights, rows);
    }
  }

  /// K^-1 times `vector`, for the rows that the controller knows.
  [[nodiscard]] DSML_HD const double* solve_covariance(int gp, const double* vector) const {
    const Columns column = sample_.columns(1);
    const int rows = block(gp).controller_rows;
    algebra_.copy(vector, rows, column[0]);
    algebra_.solve(sample_.factor(gp), rows, column);
    algebra_.solve_transposed(sample_.factor(gp), rows, column[0]);
    return column[0];
  }

  /// Adds `factor` times the slope of the sum of weights[i] k(design point, row i).
  DSML_HD void add_location_slope(int gp, int point, double factor, const double* weights, int rows) const {
    for (int feature = 0; feature < plan_.gps[gp].features; ++feature) {
      const double slope = algebra_.dot(slopes(gp, feature), weights, rows);
      if (algebra_.rank() == 0) gradient(gp, point, feature) += factor * slope;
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

  const Algebra& algebra_;
  const Sample& sample_;
  const PlanView& plan_;
};

}  // namespace dsml::kernels
