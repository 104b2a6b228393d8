// Draws g from a basis. Inside its box a step is settled by the shared rows alone; outside, it is
// drawn exactly. exact_sampler.hpp says what each member is for.
//
// Nearly all the work is sums of weights[i] k(point, shared row i). `Expansions` does those, for a whole
// tile, in whatever way suits the hardware. BlockExpansions has the members that it needs.
#pragma once

#include "../control/gp_adjoint.hpp"
#include "new_rows.hpp"

namespace dsml::kernels {

template <class Algebra, class Expansions>
class LowRankSampler {
 public:
  DSML_HD LowRankSampler(const Algebra& algebra, const Expansions& expansions)
      : algebra_(algebra), expansions_(expansions) {}

  [[nodiscard]] DSML_HD const Algebra& algebra() const { return algebra_; }

  template <class Tile>
  DSML_HD void solve_weights(const Tile& tile, int gp) const {
    expansions_.solve_weights(tile, gp);
  }

  template <class Tile>
  DSML_HD void answer(const Tile& tile, int task, const Query& query) const {
    // What runs have taught lies elsewhere in each sample.
    if (query.op == Op::kMean && tile.shared(query.gp).belief != Belief::kLearning) {
      expansions_.find_means(tile, task, query);
      return;
    }
    if (serves_draw(query, tile.shared(query.gp))) expansions_.find_path_values(tile, query.gp, task);
    for (const Sample sample : tile) {
      const Scratch scratch = sample.scratch();
      const Operands point{sample.task(task).registers(), query.sources};
      deliver(algebra_, sample, task, query,
              believe(algebra_, sample.gp(query.gp), scratch, query.op, point, scratch.columns(1)[0]));
    }
  }

  template <class Tile>
  DSML_HD void draw(const Tile& tile, int gp, int step) const {
    const int tasks = tile.job().plan.task_count;
    bool all_served = true;
    for (int task = algebra_.rank(); task < tasks; task += algebra_.size()) {
      all_served = all_served && is_served_by_query(tile, task, gp);
    }
    if (!algebra_.all(all_served)) {
      for (int task = 0; task < tasks; ++task) {
        if (tile.may_reach(task, step + 1) && !is_served_by_query(tile, task, gp))
          expansions_.find_path_values(tile, gp, task);
      }
      algebra_.barrier();
    }
    bool all_covered = true;
    for (int task = algebra_.rank(); task < tasks; task += algebra_.size()) {
      all_covered = draw_if_covered(tile, gp, task, step) && all_covered;
    }
    if (algebra_.all(all_covered)) return;
    for (const Sample sample : tile) {
      for (int task = 0; task < tasks; ++task) {
        if (sample.task(task).has_strayed() == 0) continue;
        solve_row(algebra_, sample, gp, task);
        draw_exactly(algebra_, sample, gp, task, step);
      }
    }
  }

  template <class Tile>
  DSML_HD void begin_adjoint(const Tile& tile, int gp) const {
    for (const Sample sample : tile) {
      if (sample.gp(gp).own_rows > 0) GpAdjoint<Algebra>(algebra_, sample, gp).solve_path_weights();
    }
    expansions_.begin_adjoint(tile, gp);
  }

  template <class Tile>
  DSML_HD void through_draw(const Tile& tile, int gp, int task, int step) const {
    expansions_.through_path_values(tile, gp, task, step);
    for_each_draw(algebra_, tile, gp, task, step,
                  [](const GpAdjoint<Algebra>& gp_adjoint, Operands at, double adjoint) {
                    gp_adjoint.through_own_rows(at, adjoint);
                  });
  }

  template <class Tile>
  DSML_HD void through_query(const Tile& tile, int task, int step, const Query& query, bool has_slopes) const {
    if (query.op == Op::kMean) {
      expansions_.through_means(tile, task, step, query, has_slopes);
    } else {
      through_each_query(algebra_, tile, task, step, query, false);
    }
  }

  template <class Tile>
  DSML_HD void end_adjoint(const Tile& tile, int gp) const {
    expansions_.end_adjoint(tile, gp);
  }

 private:
  /// For one lane. False if some sample has strayed.
  template <class Tile>
  DSML_HD static bool draw_if_covered(const Tile& tile, int gp, int task, int step) {
    const PlanView& plan = tile.job().plan;
    const Coverage& coverage = tile.shared(gp).coverage;
    const int features = plan.gps[gp].features;
    const int series = plan.gps[gp].part;
    const double noise = std::sqrt(coverage.step_noise);
    const double* box = strided(coverage.boxes, plan.tasks[task].first_step + step, Offset{2} * features);
    const int* sources = plan.feature_registers(plan.tasks[task], gp);
    bool all_covered = true;
    for (const Sample sample : tile) {
      const TaskView view = sample.task(task);
      view.has_strayed() = 0;
      if (!view.moves_at(step)) continue;
      const double draw = sample.gp(gp).path_value(task) + (noise * view.normal(series, step));
      const Operands point{view.registers(), sources};
      int inside = 0;
      DSML_DEVICE_NO_UNROLL
      for (int feature = 0; feature < features; ++feature) {
        inside += int{point[feature] >= box[feature]} + int{point[feature] <= box[features + feature]};
      }
      if (inside == 2 * features) {
        view.draw(gp) = draw;
      } else {
        view.has_strayed() = 1;
        all_covered = false;
      }
    }
    return all_covered;
  }

  /// Apart from draw_exactly, so that a GPU holds few registers while it works out covariances.
  DSML_DEVICE_NOINLINE DSML_HD static void solve_row(const Algebra algebra, const Sample sample, int gp, int task) {
    find_shared_covariances(algebra, sample, gp, task);
    if (algebra.rank() == 0) sample.scratch().members[0] = task;
    NewRows<Algebra>(algebra, sample, gp, 1).solve(sample, gp, 0);
  }

  DSML_DEVICE_NOINLINE DSML_HD static void draw_exactly(const Algebra algebra, const Sample sample, int gp, int task,
                                                        int step) {
    const Coverage& coverage = sample.of.gps[gp].coverage;
    const TaskView view = sample.task(task);
    const NewRows<Algebra> row(algebra, sample, gp, 1);
    double& variance = sample.scratch().sums()[0];
    if (algebra.rank() == 0) {
      const int series = sample.job.plan.gps[gp].part;
      const Conditional g = row.finish(0);
      // The row takes in only a sliver of w, so that it settles g near it, as a basis row does.
      const double pivot = std::sqrt(g.variance + coverage.basis_noise);
      const double innovation = sample.draws().normal(Purpose::kResidual, task, step, series);
      row.observe(0, pivot, innovation);
      view.draw(gp) = g.mean + (pivot * innovation) +
                      (std::sqrt(coverage.step_noise - coverage.basis_noise) * view.normal(series, step));
      variance = g.variance;
      ++sample.exact_steps();
    }
    algebra.barrier();
    const bool matters = variance > coverage.tolerance;
    if (matters && row.fit()) {
      row.keep();
    } else if (matters && algebra.rank() == 0) {
      view.last_step() = step;
      view.mishap() = kOutOfRows;
    }
    algebra.barrier();
  }

  Algebra algebra_;
  Expansions expansions_;
};

}  // namespace dsml::kernels
