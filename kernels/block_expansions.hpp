// A LowRankSampler's sums over the shared rows, with the lanes of a block running along the rows.
#pragma once

#include "gp_adjoint.hpp"

namespace dsml::kernels {

template <class Algebra>
class BlockExpansions {
 public:
  DSML_HD explicit BlockExpansions(const Algebra& algebra) : algebra_(algebra) {}

  /// Turns the innovations into the controller's weights and the path weights.
  DSML_HD void solve_weights(const Tile<1>& tile, int gp) const {
    const SharedRows& known = tile.shared(gp).controller;
    algebra_.solve_transposed(known.shared_factor(), known.rows, tile.first.gp(gp).controller_weights());
    GpAdjoint<Algebra>(algebra_, tile.first, gp).solve_path_weights();
  }

  /// Answers a mean_. If the query serves the draw, it also sets GpView::path_value.
  DSML_HD void find_means(const Tile<1>& tile, int task, const Query& query) const {
    const GpView gp = tile.first.gp(query.gp);
    const Scratch scratch = tile.first.scratch();
    const Operands point{tile.first.task(task).registers(), query.sources};
    double* covariances = scratch.columns(1)[0];
    double mean = NAN;
    if (!query.serves_draw(gp.shared)) {
      mean = believe(algebra_, gp, scratch, Op::kMean, point, covariances);
    } else if (expand_path(gp, scratch, point, task)) {
      mean = algebra_.dot(covariances, gp.controller_weights(), gp.shared.controller.rows);
    }
    deliver(algebra_, tile.first, task, query, mean);
  }

  DSML_HD void find_path_values(const Tile<1>& tile, int gp, int task) const {
    expand_path(tile.first.gp(gp), tile.first.scratch(), tile.first.task(task).features(gp), task);
  }

  DSML_HD static void begin_adjoint(const Tile<1>& /*tile*/, int /*gp*/) {}

  DSML_HD void through_path_values(const Tile<1>& tile, int gp, int task, int step) const {
    for_each_draw(algebra_, tile, gp, task, step,
                  [](const GpAdjoint<Algebra>& gp_adjoint, Operands at, double adjoint) {
                    gp_adjoint.through_shared_rows(at, adjoint);
                  });
  }

  DSML_HD void through_means(const Tile<1>& tile, int task, int step, const Query& query, bool has_slopes) const {
    through_each_query(algebra_, tile, task, step, query, has_slopes);
  }

  DSML_HD static void end_adjoint(const Tile<1>& /*tile*/, int /*gp*/) {}

 private:
  /// Leaves the covariances in the first column. False if the point has diverged.
  DSML_HD bool expand_path(const GpView& gp, Scratch scratch, Operands point, int task) const {
    if (!load_point(algebra_, point, gp.plan.features, scratch)) return false;
    const SharedRows& plant = gp.shared.plant;
    const double value = algebra_.expand(plant.kernel, scratch.point(), plant.points, plant.rows, scratch.columns(1)[0],
                                         gp.path_weights());
    if (algebra_.rank() == 0) gp.path_value(task) = value;
    return true;
  }

  Algebra algebra_;
};

}  // namespace dsml::kernels
