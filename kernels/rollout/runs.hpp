// A design's runs: each is rolled out on the sample's g, and then the controller learns from their transitions.
#pragma once

#include "../sampler/exact_sampler.hpp"
#include "rollout.hpp"

namespace dsml::kernels {

/// Turns what one GP did in the runs into the controller's rows and weights.
template <class Algebra>
class Lesson {
 public:
  DSML_HD Lesson(const Algebra& algebra, const Sample& sample, int gp)
      : algebra_(algebra), runs_(sample.runs()), gp_(sample.gp(gp)), index_(gp) {}

  DSML_HD void learn() const {
    const SharedRows& data = gp_.shared.controller;
    DSML_DEVICE_NO_UNROLL
    for (int feature = 0; feature < gp_.plan.features; ++feature) {
      algebra_.copy(data.points.along(feature), data.rows, gp_.known_coordinates(feature));
    }
    if (gp_.shared.belief == Belief::kPlantsKernel) {
      take_plants_rows();
    } else {
      factor_own_rows();
    }
  }

 private:
  /// The plant's factor is the controller's so far. It will grow, so this serves mean_ but not std_.
  DSML_HD void take_plants_rows() const {
    DSML_DEVICE_NO_UNROLL
    for (int feature = 0; feature < gp_.plan.features; ++feature) {
      algebra_.copy(gp_.own_coordinates(feature), gp_.own_rows, gp_.known_coordinates(feature) + gp_.shared.plant.rows);
    }
    if (algebra_.rank() == 0) gp_.learned_rows = gp_.own_rows;
    algebra_.copy(gp_.innovations(), gp_.all_rows(), gp_.controller_weights());
    algebra_.solve_transposed(gp_.factor(), gp_.all_rows(), gp_.controller_weights());
  }

  DSML_HD void factor_own_rows() const {
    const SharedRows& data = gp_.shared.controller;
    algebra_.copy(data.inverse_pivots, data.rows, gp_.known_inverse_pivots());
    algebra_.copy(data.innovations, data.rows, gp_.controller_weights());
    for (int run = 0; run < runs_.job.plan.task_count; ++run) {
      for (int step = 0; step < runs_.task(run).last_step(); ++step) add_row(run, step);
    }
    algebra_.solve_transposed(gp_.known_factor(), gp_.known_rows(), gp_.controller_weights());
  }

  DSML_HD void add_row(int run, int step) const {
    const Scratch scratch = runs_.scratch();
    const Columns column = scratch.columns(1);
    const int row = gp_.known_rows();
    const Operands point{runs_.task(run).tape(step), runs_.task(run).features(index_).sources};
    for (int feature = algebra_.rank(); feature < gp_.plan.features; feature += algebra_.size()) {
      gp_.known_coordinates(feature)[row] = scratch.point()[feature] = point[feature];
    }
    algebra_.barrier();
    algebra_.covariances(gp_.shared.controller.kernel, scratch.point(),
                         {gp_.known_coordinates(0), gp_.layout.row_stride}, row + 1, column[0], 0);
    algebra_.solve(gp_.known_factor(), 0, row, column);
    algebra_.gram(column, gp_.controller_weights(), row, scratch.sums());
    if (algebra_.rank() == 0) {
      observe(run, step, row, {scratch.sums()[kMaxGroup], larger(0.0, column[0][row] - scratch.sums()[0])});
    }
    algebra_.barrier();
    algebra_.append(gp_.known_factor(), row, column);
  }

  DSML_HD void observe(int run, int step, int row, Conditional expected) const {
    const PlanView& plan = runs_.job.plan;
    double value = runs_.task(run).tape(step)[plan.integers[plan.tasks[run].measured + index_]];
    double noise = gp_.shared.controller.noise_variance;
    if (const double* variances = runs_.of.runs->sensor_variances; variances != nullptr) {
      const double added = strided(variances, plan.tasks[run].first_step + step, plan.gp_count)[index_];
      value += std::sqrt(added) * runs_.draws().normal(Purpose::kMeasurement, run, step, gp_.plan.part);
      noise += added;
    }
    const double inverse_pivot = 1 / std::sqrt(expected.variance + noise);
    gp_.known_inverse_pivots()[row] = inverse_pivot;
    gp_.controller_weights()[row] = (value - expected.mean) * inverse_pivot;
    ++gp_.learned_rows;
  }

  const Algebra& algebra_;
  Sample runs_;
  GpView gp_;
  int index_;
};

/// Follows begin_samples. Runs are drawn exactly under either sampler, since no basis knows where they will go.
template <class Algebra, class Tile>
DSML_DEVICE_NOINLINE DSML_HD void make_runs(const Algebra algebra, const Tile tile) {
  roll_out<Extras::kWith>(ExactSampler(algebra), Tile{tile.first.runs(), tile.copies, tile.mark_spacing});
}

template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void learn_from_runs(const Algebra algebra, const Sample sample) {
  if (sample.job.plan.filter != nullptr) {
    read_runs(algebra, sample);
    return;
  }
  for (int gp = 0; gp < sample.job.plan.gp_count; ++gp) Lesson(algebra, sample, gp).learn();
}

}  // namespace dsml::kernels
