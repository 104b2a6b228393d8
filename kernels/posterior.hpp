// What the shared rows say of g: the controller's belief, and the start of each draw.
//
// An Algebra is a BlockAlgebra or anything with the same members. One with kExpandsTiles serves
// low-rank samples alone, and has `expand_tile`: that gives a whole tile's means, and at the features
// their path values, without keeping any covariances.
#pragma once

#include "tile.hpp"

namespace dsml::kernels {

inline constexpr int kNoRegister = -1;

/// What a row of the shared block starts from: its value if that is given, else a standard normal.
DSML_HD inline double start_value(const Job& job, int gp, int row, std::uint64_t sample) {
  const SharedBlock& block = job.blocks[gp];
  if (row < block.data_rows) return block.targets[row];
  const Draws draws{job.seed, sample};
  const GpPlan& plan = job.plan.gps[gp];
  if (row >= block.measured_rows) return draws.normal(Purpose::kBasis, 0, row - block.measured_rows, plan.state);
  const double normal = draws.normal(Purpose::kMeasurement, 0, row - block.data_rows, plan.state);
  return row < block.given_rows ? block.targets[row] + (std::sqrt(plan.noise_variance) * normal) : normal;
}

/// Gathers registers into Sample::point. False if one of them has diverged.
template <class Algebra>
DSML_HD bool load_point(const Algebra& algebra, const Sample& sample, int gp, const double* registers,
                        const int* sources) {
  const int features = sample.job.plan.gps[gp].features;
  bool tame = true;
  for (int feature = 0; feature < features; ++feature) tame = tame && is_tame(registers[sources[feature]]);
  for (int feature = algebra.rank(); feature < features; feature += algebra.size()) {
    sample.point()[feature] = registers[sources[feature]];
  }
  algebra.barrier();
  return tame;
}

template <class Algebra>
DSML_HD bool load_features(const Algebra& algebra, const Sample& sample, int gp, int task) {
  const PlanView& plan = sample.job.plan;
  return load_point(algebra, sample, gp, sample.registers(task), plan.feature_registers(plan.tasks[task], gp));
}

/// Takes Sample::point as the task's features, and leaves what its next draw needs of the shared
/// rows. Gives the controller's mean there.
template <class Algebra>
DSML_HD double expand_at_features(const Algebra& algebra, const Sample& sample, int gp, int task) {
  const SharedBlock& block = sample.job.blocks[gp];
  double* values = sample.covariances(gp, task);
  const double mean = algebra.expand(sample.job.plan.kernel(gp), sample.point(), sample.shared_points(gp), block.rows,
                                     values, sample.start(gp, StartVector::kControllerWeights));
  if (block.boxes != nullptr) {
    const double path_value = algebra.dot(values, sample.start(gp, StartVector::kPathWeights), block.rows);
    if (algebra.rank() == 0) sample.path_value(gp, task) = path_value;
  }
  return mean;
}

/// The value of mean_ or std_.
template <class Algebra>
DSML_HD double answer_query(const Algebra& algebra, const Sample& sample, int task, Instruction query) {
  const PlanView& plan = sample.job.plan;
  const int gp = query.a;
  if (!load_point(algebra, sample, gp, sample.registers(task), plan.integers + query.b)) return NAN;

  const bool is_at_features = query.c != 0;
  const Columns column = sample.columns(1);
  const int rows = sample.job.blocks[gp].controller_rows;
  const double* weights = sample.start(gp, StartVector::kControllerWeights);
  const double mean = is_at_features ? expand_at_features(algebra, sample, gp, task)
                                     : algebra.expand(plan.kernel(gp), sample.point(), sample.shared_points(gp), rows,
                                                      column[0], weights);
  if (query.op == Op::kMean) return mean;

  const double prior = prior_variance(plan.kernel(gp), sample.point());
  if (is_at_features) algebra.copy(sample.covariances(gp, task), rows, column[0]);
  algebra.solve(sample.factor(gp), 0, rows, column);
  return std::sqrt(larger(0.0, prior - algebra.dot(column[0], column[0], rows)));
}

/// Puts each sample's answer in register `result` of the task.
template <class Algebra, class Tile>
DSML_HD void answer_queries(const Algebra& algebra, const Tile& tile, int task, Instruction query, int result) {
  if constexpr (Algebra::kExpandsTiles) {
    if (query.op == Op::kMean) {
      algebra.expand_tile(tile, query.a, task, tile.job().plan.integers + query.b, query.c != 0, result);
      return;
    }
  }
  for (const Sample sample : tile) {
    const double answer = answer_query(algebra, sample, task, query);
    // The lane that runs this task's next segment.
    if (algebra.rank() == task % algebra.size()) sample.registers(task)[result] = answer;
  }
}

/// Does for a task that made no query at the GP's features what such a query does by the way.
template <class Algebra, class Tile>
DSML_HD void expand_unqueried(const Algebra& algebra, const Tile& tile, int gp, int task) {
  const PlanView& plan = tile.job().plan;
  if constexpr (Algebra::kExpandsTiles) {
    algebra.expand_tile(tile, gp, task, plan.feature_registers(plan.tasks[task], gp), true, kNoRegister);
  } else {
    for (const Sample sample : tile) {
      if (load_features(algebra, sample, gp, task)) expand_at_features(algebra, sample, gp, task);
    }
  }
}

}  // namespace dsml::kernels
