// Draws g exactly: each step of each task adds a row to the sample's Cholesky factor.
//
// A Sampler is this or a LowRankSampler. The rollout and its adjoint ask it for all that concerns the GPs.
#pragma once

#include "../control/gp_adjoint.hpp"
#include "new_rows.hpp"

namespace dsml::kernels {

template <class Algebra>
class ExactSampler {
 public:
  DSML_HD explicit ExactSampler(const Algebra& algebra) : algebra_(algebra) {}

  [[nodiscard]] DSML_HD const Algebra& algebra() const { return algebra_; }

  /// Follows Measurements::take.
  template <class Tile>
  DSML_HD void solve_weights(const Tile& tile, int gp) const {
    const SharedRows& known = tile.shared(gp).controller;
    for (const Sample sample : tile) {
      algebra_.solve_transposed(known.shared_factor(), known.rows, sample.gp(gp).controller_weights());
    }
  }

  /// Puts each sample's answer in the query's register.
  template <class Tile>
  DSML_HD void answer(const Tile& tile, int task, const Query& query) const {
    for (const Sample sample : tile) {
      const GpView gp = sample.gp(query.gp);
      const Scratch scratch = sample.scratch();
      const Operands point{sample.task(task).registers(), query.sources};
      double* covariances = serves_draw(query, gp.shared) ? gp.covariances(task) : scratch.columns(1)[0];
      deliver(algebra_, sample, task, query, believe(algebra_, gp, scratch, query.op, point, covariances));
    }
  }

  /// Sets TaskView::draw of one GP for every task that is still moving.
  template <class Tile>
  DSML_HD void draw(const Tile& tile, int gp, int step) const {
    for (int task = 0; task < tile.job().plan.task_count; ++task) {
      if (!tile.may_reach(task, step + 1) || is_served_by_query(tile, task, gp)) continue;
      for (const Sample sample : tile) find_shared_covariances(algebra_, sample, gp, task);
    }
    const int solved = algebra_.solve_tile(tile, gp, step);
    for (const Sample sample : tile) draw_in_groups(sample, gp, step, solved);
  }

  template <class Tile>
  DSML_HD void begin_adjoint(const Tile& tile, int gp) const {
    for (const Sample sample : tile) GpAdjoint<Algebra>(algebra_, sample, gp).solve_path_weights();
  }

  /// Passes the adjoint of a task's draw on to the registers of its features.
  template <class Tile>
  DSML_HD void through_draw(const Tile& tile, int gp, int task, int step) const {
    for_each_draw(algebra_, tile, gp, task, step,
                  [](const GpAdjoint<Algebra>& gp_adjoint, Operands at, double adjoint) {
                    gp_adjoint.through_shared_rows(at, adjoint);
                    gp_adjoint.through_own_rows(at, adjoint);
                  });
  }

  /// `has_slopes` if nothing has touched the slopes since through_draw left those that the query needs.
  template <class Tile>
  DSML_HD void through_query(const Tile& tile, int task, int step, const Query& query, bool has_slopes) const {
    through_each_query(algebra_, tile, task, step, query, has_slopes);
  }

  /// After this, each sample's GpView::weight_adjoints and AdjointView::design are complete.
  template <class Tile>
  DSML_HD static void end_adjoint(const Tile& /*tile*/, int /*gp*/) {}

 private:
  DSML_HD void draw_in_groups(const Sample& sample, int gp, int step, int solved) const {
    const int tasks = sample.job.plan.task_count;
    int members = 0;
    for (int task = 0; task < tasks; ++task) {
      if (sample.task(task).moves_at(step)) {
        if (algebra_.rank() == 0) sample.scratch().members[members] = task;
        ++members;
      }
      if (members == sample.job.layout.group || (members > 0 && task + 1 == tasks)) {
        draw_members(sample, gp, step, members, solved);
        members = 0;
      }
    }
  }

  DSML_HD void draw_members(const Sample& sample, int gp, int step, int members, int solved) const {
    const NewRows<Algebra> rows(algebra_, sample, gp, members);
    rows.solve(sample, gp, solved);
    const int series = sample.job.plan.gps[gp].part;
    for (int position = 0; algebra_.rank() == 0 && position < members; ++position) {
      const TaskView task = sample.task(sample.scratch().members[position]);
      const Conditional g = rows.finish(position);
      // Conditioning on g + w, not g, keeps every pivot at least the noise.
      const double pivot = std::sqrt(g.variance + sample.of.gps[gp].plant.noise_variance);
      rows.observe(position, pivot, task.normal(series, step));
      task.draw(gp) = g.mean + (pivot * task.normal(series, step));
      ++sample.exact_steps();
    }
    algebra_.barrier();
    rows.keep();
  }

  Algebra algebra_;
};

}  // namespace dsml::kernels
