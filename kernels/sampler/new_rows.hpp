// The incremental Cholesky update: what g is at some tasks' features, given all that a sample has drawn.
#pragma once

#include "../sample/sample.hpp"

namespace dsml::kernels {

/// Of g, without noise.
struct Conditional {
  double mean;
  double variance;
};

/// A row of one GP's factor for each of the first `count` tasks in Scratch::members.
template <class Algebra>
class NewRows {
 public:
  DSML_HD NewRows(const Algebra& algebra, const Sample& sample, int gp, int count)
      : algebra_(algebra), gp_(sample.gp(gp)), scratch_(sample.scratch()), columns_(scratch_.columns(count)) {
    algebra_.barrier();
    first_ = gp_.all_rows();
  }

  /// Takes the tasks' covariances with the shared rows from GpView::covariances, of which the first `solved` have
  /// been through the solve already.
  DSML_HD void solve(const Sample& sample, int gp, int solved) const {
    for (int position = 0; position < columns_.count; ++position) {
      const int task = scratch_.members[position];
      fill_column(position, sample.task(task).features(gp), gp_.covariances(task));
    }
    algebra_.solve(gp_.factor(), solved, first_, columns_);
    algebra_.gram(columns_, gp_.innovations(), first_, scratch_.sums());
  }

  /// Finishes one row, once those before it are observed. For lane 0.
  [[nodiscard]] DSML_HD Conditional finish(int position) const {
    const double* gram = strided(scratch_.sums(), position, kGramPitch);
    double* row = columns_[position] + first_;
    double explained = gram[position];
    double mean = gram[kMaxGroup];
    for (int before = 0; before < position; ++before) {
      double known = gram[before];
      for (int earlier = 0; earlier < before; ++earlier) known += columns_[before][first_ + earlier] * row[earlier];
      row[before] = (row[before] - known) * gp_.inverse_pivots()[first_ + before];
      explained += row[before] * row[before];
      mean += row[before] * gp_.innovations()[first_ + before];
    }
    return {mean, larger(0.0, row[position] - explained)};
  }

  /// Records that the row's value is its mean plus `pivot * innovation`. For lane 0.
  DSML_HD void observe(int position, double pivot, double innovation) const {
    gp_.inverse_pivots()[first_ + position] = 1 / pivot;
    gp_.innovations()[first_ + position] = innovation;
  }

  [[nodiscard]] DSML_HD bool fit() const {
    return first_ - gp_.shared.plant.rows + columns_.count <= gp_.layout.own_rows;
  }

  /// Lets later draws depend on these. Lane 0's work must be visible to all.
  DSML_HD void keep() const {
    if (algebra_.rank() == 0) gp_.own_rows += columns_.count;
    algebra_.append(gp_.factor(), first_, columns_);
  }

 private:
  /// The covariances with all rows so far, the members before, and itself.
  DSML_HD void fill_column(int position, Operands point, const double* shared_covariances) const {
    const SharedRows& plant = gp_.shared.plant;
    const int row = first_ - plant.rows + position;
    for (int feature = algebra_.rank(); feature < gp_.plan.features; feature += algebra_.size()) {
      gp_.own_coordinates(feature)[row] = scratch_.point()[feature] = point[feature];
    }
    algebra_.copy(shared_covariances, plant.rows, columns_[position]);
    algebra_.covariances(plant.kernel, scratch_.point(), gp_.own_points(), row + 1, columns_[position] + plant.rows, 0);
  }

  const Algebra& algebra_;
  GpView gp_;
  Scratch scratch_;
  Columns columns_;
  int first_ = 0;
};

/// Sets GpView::covariances for a task's current features, unless they have diverged.
template <class Algebra>
DSML_HD void find_shared_covariances(const Algebra& algebra, const Sample& sample, int gp, int task) {
  const GpView view = sample.gp(gp);
  const SharedRows& plant = view.shared.plant;
  if (!load_point(algebra, sample.task(task).features(gp), view.plan.features, sample.scratch())) return;
  algebra.covariances(plant.kernel, sample.scratch().point(), plant.points, plant.rows, view.covariances(task), 0);
}

}  // namespace dsml::kernels
