// A LowRankSampler's sums over the shared rows, with the lanes of a block running along the rows.
#pragma once

#include "../control/gp_adjoint.hpp"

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
    const Operands point{tile.first.task(task).registers(), query.sources};
    const Scratch scratch = tile.first.scratch();
    const bool is_plants = serves_draw(query, gp.shared);
    const Pair sums = expand(gp, scratch, point, is_plants ? gp.shared.plant : gp.shared.controller,
                             is_plants ? gp.path_weights() : gp.controller_weights(), gp.shared.controller.rows);
    if (is_plants && algebra_.rank() == 0) gp.path_value(task) = sums.first;
    deliver(algebra_, tile.first, task, query, sums.second);
  }

  DSML_HD void find_path_values(const Tile<1>& tile, int index, int task) const {
    const GpView gp = tile.first.gp(index);
    const Pair sums =
        expand(gp, tile.first.scratch(), tile.first.task(task).features(index), gp.shared.plant, gp.path_weights(), 0);
    if (algebra_.rank() == 0) gp.path_value(task) = sums.first;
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
  /// With `weights`, and with the controller's on its `known` rows. NaN if the point has diverged.
  [[nodiscard]] DSML_HD Pair expand(const GpView& gp, Scratch scratch, Operands point, const SharedRows& rows,
                                    const double* weights, int known) const {
    if (!load_point(algebra_, point, gp.plan.features, scratch)) return {NAN, NAN};
    return algebra_.expand_twice(rows.kernel, scratch.point(), rows.points, rows.rows, weights, gp.controller_weights(),
                                 known);
  }

  Algebra algebra_;
};

}  // namespace dsml::kernels
