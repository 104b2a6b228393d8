// One sample's GPs: what the controller believes about g, and the draws of g itself.
//
// An Algebra is a BlockAlgebra or anything with the same members.
#pragma once

#include "job.hpp"

namespace dsml::kernels {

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

/// Copies the shared rows that lie in the first panel a sample appends to. Once for each job.
template <class Algebra>
DSML_HD void adopt_shared_rows(const Algebra& algebra, const Job& job, double* memory) {
  for (int gp = 0; gp < job.plan.gp_count; ++gp) {
    const SharedBlock& block = job.blocks[gp];
    const double* panel = block.factor + panel_offset(block.rows / kPanel);
    if (block.rows % kPanel != 0) algebra.copy(panel, block.rows * kPanel, memory + block.own_factor);
    algebra.copy(block.inverse_pivots, block.rows, memory + block.own_inverse_pivots);
  }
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

/// The value of mean_ or std_.
template <class Algebra>
DSML_HD double answer_query(const Algebra& algebra, const Sample& sample, int task, Instruction query) {
  const PlanView& plan = sample.job.plan;
  const int gp = query.a;
  const SharedBlock& block = sample.job.blocks[gp];
  if (!load_point(algebra, sample, gp, sample.registers(task), plan.integers + query.b)) return NAN;

  // At the GP's own features, the draw that follows needs the same covariances.
  const bool keep = query.c != 0;
  const Columns column = sample.columns(1);
  double* values = keep ? sample.covariances(gp, task) : column[0];
  const int rows = block.controller_rows;
  algebra.covariances(plan.kernel(gp), sample.point(), sample.shared_points(gp), keep ? block.rows : rows, values, 0);
  if (query.op == Op::kMean) return algebra.dot(values, sample.start(gp, StartVector::kControllerWeights), rows);

  const double prior = prior_variance(plan.kernel(gp), sample.point());
  if (keep) algebra.copy(values, rows, column[0]);
  algebra.solve(sample.factor(gp), rows, column);
  return std::sqrt(larger(0.0, prior - algebra.dot(column[0], column[0], rows)));
}

/// Adds g + w of one GP to the next state of every task that is still moving.
template <class Algebra>
class UnknownStep {
 public:
  DSML_HD UnknownStep(const Algebra& algebra, const Sample& sample, int gp)
      : algebra_(algebra), sample_(sample), plan_(sample.job.plan), block_(sample.job.blocks[gp]), gp_(gp) {}

  DSML_HD void draw(int step) const {
    const int group = sample_.job.layout.group;
    int members = 0;
    for (int task = 0; task < plan_.task_count; ++task) {
      if (step < sample_.last_step(task) && !try_low_rank(task, step)) {
        if (algebra_.rank() == 0) sample_.member(members) = task;
        ++members;
      }
      if (members == group || (members > 0 && task + 1 == plan_.task_count)) {
        algebra_.barrier();
        draw_exactly(members, step);
        members = 0;
      }
    }
  }

 private:
  DSML_HD void load_features(int task) const {
    load_point(algebra_, sample_, gp_, sample_.registers(task), plan_.feature_registers(plan_.tasks[task], gp_));
  }

  DSML_HD void add_to_state(int task, double mean, double deviation) const {
    const int state = plan_.gps[gp_].state;
    sample_.next(task)[state] += mean + (deviation * sample_.normals(task)[state]);
  }

  [[nodiscard]] DSML_HD bool is_covered(int task, int step) const {
    if (block_.boxes == nullptr) return false;
    const int features = plan_.gps[gp_].features;
    const double* box = strided(block_.boxes, plan_.tasks[task].first_step + step, Offset{2} * features);
    const int* sources = plan_.feature_registers(plan_.tasks[task], gp_);
    for (int feature = 0; feature < features; ++feature) {
      const double value = sample_.registers(task)[sources[feature]];
      if (value < box[feature] || value > box[features + feature]) return false;
    }
    return true;
  }

  /// Leaves the task's covariances with the shared rows. True if those alone settle the draw.
  [[nodiscard]] DSML_HD bool try_low_rank(int task, int step) const {
    double* values = sample_.covariances(gp_, task);
    if (plan_.integers[plan_.tasks[task].queried_features + gp_] == 0) {
      load_features(task);
      algebra_.covariances(plan_.kernel(gp_), sample_.point(), sample_.shared_points(gp_), block_.rows, values, 0);
    }
    if (!is_covered(task, step)) return false;
    const double value = algebra_.dot(values, sample_.start(gp_, StartVector::kPathWeights), block_.rows);
    if (algebra_.rank() == 0) add_to_state(task, value, std::sqrt(plan_.gps[gp_].noise_variance));
    return true;
  }

  /// Each member's column gets its covariances with all rows so far, the members before it, and itself.
  DSML_HD void fill_columns(Columns columns, int own_rows) const {
    for (int position = 0; position < columns.count; ++position) {
      const int task = sample_.member(position);
      const int row = own_rows + position;
      load_features(task);
      for (int feature = algebra_.rank(); feature < plan_.gps[gp_].features; feature += algebra_.size()) {
        strided(sample_.at(block_.own_points), feature, block_.own_stride)[row] = sample_.point()[feature];
      }
      algebra_.copy(sample_.covariances(gp_, task), block_.rows, columns[position]);
      algebra_.covariances(plan_.kernel(gp_), sample_.point(), sample_.own_points(gp_), row + 1,
                           columns[position] + block_.rows, 0);
    }
  }

  /// Finishes one member's row of the factor and draws from it. Gives the variance of g there.
  [[nodiscard]] DSML_HD double draw_member(Columns columns, int position, int first, int step) const {
    const Factor factor = sample_.factor(gp_);
    double* innovations = sample_.at(block_.innovations);
    double* column = columns[position];
    for (int before = 0; before < position; ++before) {
      const int row = first + before;
      const double known = algebra_.dot(columns[before], column, row);
      if (algebra_.rank() == 0) column[row] = (column[row] - known) * factor.inverse_pivots[row];
      algebra_.barrier();
    }
    const int row = first + position;
    const double variance = larger(0.0, column[row] - algebra_.dot(column, column, row));
    const double mean = algebra_.dot(column, innovations, row);
    if (algebra_.rank() == 0) {
      const int task = sample_.member(position);
      const GpPlan& gp = plan_.gps[gp_];
      // Conditioning on g + w, not g, keeps every pivot at least the noise. A low-rank sample takes
      // in only a sliver of w, so that one row settles g near it, as a basis row does.
      const bool exact = block_.boxes == nullptr;
      const double pivot = std::sqrt(variance + (exact ? gp.noise_variance : block_.basis_noise));
      factor.inverse_pivots[row] = 1 / pivot;
      if (exact) {
        innovations[row] = sample_.normals(task)[gp.state];
        add_to_state(task, mean, pivot);
      } else {
        innovations[row] = sample_.draws().normal(Purpose::kResidual, task, step, gp.state);
        add_to_state(task, mean + (pivot * innovations[row]), std::sqrt(gp.noise_variance - block_.basis_noise));
      }
    }
    algebra_.barrier();
    return variance;
  }

  DSML_HD void draw_exactly(int members, int step) const {
    const int own_rows = sample_.own_rows(gp_);
    const int first = block_.rows + own_rows;
    const Columns columns = sample_.columns(members);
    fill_columns(columns, own_rows);
    algebra_.solve(sample_.factor(gp_), first, columns);
    double variance = 0;
    for (int position = 0; position < members; ++position) variance = draw_member(columns, position, first, step);

    const bool matters = block_.boxes == nullptr || variance > block_.tolerance;
    const bool fits = own_rows + members <= block_.own_rows;
    if (matters && fits) algebra_.append(sample_.factor(gp_), first, columns);
    if (algebra_.rank() == 0) {
      sample_.exact_steps() += members;
      if (matters && fits) sample_.own_rows(gp_) += members;
      if (matters && !fits) {
        sample_.last_step(sample_.member(0)) = step;
        sample_.mishap(sample_.member(0)) = kOutOfRows;
      }
    }
    algebra_.barrier();
  }

  const Algebra& algebra_;
  const Sample& sample_;
  const PlanView& plan_;
  const SharedBlock& block_;
  int gp_;
};

}  // namespace dsml::kernels
