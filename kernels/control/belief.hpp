// What a sample's controller believes of g: its posterior given the data and the measurements.
//
// An Algebra is a BlockAlgebra or anything with the same members.
#pragma once

#include "../sample/tile.hpp"

namespace dsml::kernels {

/// True if the plant's next draw needs the very covariances that a query does, and a few more at most.
DSML_HD inline bool serves_draw(const Query& query, const GpCase& shared) {
  return query.is_at_features && shared.belief == Belief::kPlantsKernel;
}

/// True if a task's queries leave what its draw from `gp` needs of the shared rows.
template <class Tile>
DSML_HD bool is_served_by_query(const Tile& tile, int task, int gp) {
  const PlanView& plan = tile.job().plan;
  return plan.integers[plan.tasks[task].queried_features + gp] != 0 && tile.shared(gp).belief == Belief::kPlantsKernel;
}

/// The value of mean_ or std_. It leaves the covariances with the controller's rows in `covariances`.
template <class Algebra>
DSML_HD double believe(const Algebra& algebra, const GpView& gp, Scratch scratch, Op op, Operands point,
                       double* covariances) {
  if (!load_point(algebra, point, gp.plan.features, scratch)) return NAN;
  const Covariance& kernel = gp.shared.controller.kernel;
  const double mean =
      algebra.expand(kernel, scratch.point(), gp.known_points(), gp.known_rows(), covariances, gp.controller_weights());
  if (op == Op::kMean) return mean;

  const double prior = prior_variance(kernel, scratch.point());
  const Columns column = scratch.columns(1);
  if (covariances != column[0]) algebra.copy(covariances, gp.known_rows(), column[0]);
  algebra.solve(gp.known_factor(), 0, gp.known_rows(), column);
  return std::sqrt(larger(0.0, prior - algebra.dot(column[0], column[0], gp.known_rows())));
}

/// The value of mean_ or std_, then its slope along each feature, in `answer` for lane 0 to read.
template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void believe_with_slopes(const Algebra algebra, const GpView gp, Scratch scratch, Op op,
                                                      Operands point, double* answer) {
  const int features = gp.plan.features;
  if (!load_point(algebra, point, features, scratch)) {
    for (int slot = 0; algebra.rank() == 0 && slot <= features; ++slot) answer[slot] = NAN;
    return;
  }
  const Covariance& kernel = gp.shared.controller.kernel;
  const int rows = gp.known_rows();
  const Columns covariances{gp.slopes(), scratch.column_stride, features + 1};
  algebra.covariances(kernel, scratch.point(), gp.known_points(), rows, covariances[0], covariances.stride);
  if (op == Op::kMean) {
    algebra.products(covariances, gp.controller_weights(), rows, answer);
    return;
  }
  // std^2 = k(a, a) - k' K^-1 k
  const Columns column = scratch.columns(1);
  algebra.copy(covariances[0], rows, column[0]);
  algebra.solve(gp.known_factor(), 0, rows, column);
  const double explained = algebra.dot(column[0], column[0], rows);
  algebra.barrier();
  algebra.solve_transposed(gp.known_factor(), rows, column[0]);
  algebra.products({covariances[1], covariances.stride, features}, column[0], rows, answer + 1);
  if (algebra.rank() != 0) return;
  const double deviation = answer[0] = std::sqrt(larger(0.0, prior_variance(kernel, scratch.point()) - explained));
  for (int feature = 0; feature < features; ++feature) {
    const double own = slope_sum_at(kernel, feature, scratch.point(), {scratch.point(), 1}) / 2;
    answer[feature + 1] = deviation > 0 ? (own - answer[feature + 1]) / deviation : 0;
  }
}

/// Stores an answer from the lane that runs the task's next segment, which then needs no barrier.
template <class Algebra>
DSML_HD void deliver(const Algebra& algebra, const Sample& sample, int task, const Query& query, double answer) {
  if (algebra.rank() == task % algebra.size()) sample.task(task).registers()[query.result] = answer;
}

}  // namespace dsml::kernels
