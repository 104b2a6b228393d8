// How a sample starts: it draws the values of the shared rows, and its controller gets the measurements.
#pragma once

#include "../sample/sample.hpp"

namespace dsml::kernels {

template <class Algebra>
class Measurements {
 public:
  DSML_HD Measurements(const Algebra& algebra, const Sample& sample, int gp)
      : algebra_(algebra),
        gp_(sample.gp(gp)),
        draws_(sample.draws()),
        spare_(sample.scratch().columns(1)[0]),
        points_(sample.of.design_points),
        draws_unknown_(sample.job.plan.draws_unknown) {}

  /// Sets the plant's innovations. It leaves the controller's in GpView::controller_weights, for a
  /// back-substitution to turn into weights.
  DSML_HD void take() const {
    if (algebra_.rank() == 0) gp_.own_rows = gp_.learned_rows = 0;
    if (draws_unknown_) draw_innovations();
    if (gp_.shared.belief == Belief::kPlantsKernel) {
      algebra_.copy(gp_.innovations(), gp_.shared.controller.rows, gp_.controller_weights());
    } else {
      tell_controller();
    }
  }

 private:
  [[nodiscard]] DSML_HD double normal(int point) const {
    return draws_.normal(Purpose::kMeasurement, 0, point, gp_.plan.part);
  }

  DSML_HD void draw_innovations() const {
    const SharedRows& plant = gp_.shared.plant;
    double* design = gp_.innovations() + plant.data_rows;
    for (int point = algebra_.rank(); point < points_; point += algebra_.size()) design[point] = normal(point);
    algebra_.copy(plant.innovations, plant.data_rows - plant.drawn_rows, gp_.innovations());
    algebra_.copy(plant.inverse_pivots, plant.rows, gp_.inverse_pivots());

    const int basis_rows = plant.rows - plant.data_rows - points_ + plant.drawn_rows;
    if (basis_rows == 0) return;
    double* basis = plant.drawn_rows > 0 ? design - plant.drawn_rows : design + points_;
    // The other normal of each pair belongs to another state or unknown.
    const bool is_first = gp_.plan.part % 2 == 0;
    algebra_.normals(draws_, {Purpose::kBasis, 0, gp_.plan.part / 2, 0, basis_rows}, is_first ? basis : spare_,
                     is_first ? spare_ : basis);
  }

  /// g + w at a design point: on a drawn plant, its row of L times the innovations.
  [[nodiscard]] DSML_HD double measured(int point) const {
    if (!draws_unknown_) return gp_.shared.truths[point] + (gp_.shared.truths[points_ + point] * normal(point));
    const SharedRows& plant = gp_.shared.plant;
    const int row = plant.data_rows + point;
    const double* entries = plant.factor + factor_index<Algebra::kPanelHeight>(row, 0);
    double value = gp_.innovations()[row];
    DSML_DEVICE_NO_UNROLL
    for (int column = 0; column < row; ++column) {
      value += *strided(entries, column, Algebra::kPanelHeight) * gp_.innovations()[column];
    }
    return value / plant.inverse_pivots[row];
  }

  DSML_HD void tell_controller() const {
    const SharedRows& controller = gp_.shared.controller;
    double* values = gp_.controller_weights();
    // The data's part of the solve is the same in every sample, but a solve starts with a panel.
    const int solved = controller.data_rows / Algebra::kPanelHeight * Algebra::kPanelHeight;
    for (int row = solved + algebra_.rank(); row < controller.rows; row += algebra_.size()) {
      values[row] = row < controller.data_rows ? controller.targets[row] : measured(row - controller.data_rows);
    }
    algebra_.copy(controller.innovations, solved, values);
    algebra_.solve(controller.shared_factor(), solved, controller.rows, {values, 0, 1});
  }

  const Algebra& algebra_;
  GpView gp_;
  Draws draws_;
  double* spare_;
  int points_;
  bool draws_unknown_;
};

}  // namespace dsml::kernels
