// The draws of g: exactly, by adding a row to the sample's factor, or from a basis.
#pragma once

#include "posterior.hpp"

namespace dsml::kernels {

/// Adds one GP's g + w to the next state of some of a sample's tasks, given all that it has drawn.
/// It takes their covariances with the shared rows from Sample::covariances.
template <class Algebra>
class ExactDraw {
 public:
  /// The first `solved` entries of those covariances have been through the solve already.
  DSML_HD ExactDraw(const Algebra& algebra, const Sample& sample, int gp, int solved)
      : algebra_(algebra),
        sample_(sample),
        plan_(sample.job.plan),
        block_(sample.job.blocks[gp]),
        gp_(gp),
        solved_(solved) {}

  DSML_HD void draw_all_tasks(int step) const {
    int members = 0;
    for (int task = 0; task < plan_.task_count; ++task) {
      if (step < sample_.last_step(task)) {
        if (algebra_.rank() == 0) sample_.member(members) = task;
        ++members;
      }
      if (members == sample_.job.layout.group || (members > 0 && task + 1 == plan_.task_count)) {
        draw_members(members, step);
        members = 0;
      }
    }
  }

  DSML_HD void draw_task(int task, int step) const {
    if (algebra_.rank() == 0) sample_.member(0) = task;
    draw_members(1, step);
  }

 private:
  DSML_HD void add_to_state(int task, int step, double mean, double deviation) const {
    const int state = plan_.gps[gp_].state;
    sample_.next(task)[state] += mean + (deviation * sample_.normal(task, state, step));
  }

  /// Each member's column gets its covariances with all rows so far, the members before it, and itself.
  DSML_HD void fill_columns(Columns columns, int own_rows) const {
    for (int position = 0; position < columns.count; ++position) {
      const int task = sample_.member(position);
      const int row = own_rows + position;
      load_features(algebra_, sample_, gp_, task);
      for (int feature = algebra_.rank(); feature < plan_.gps[gp_].features; feature += algebra_.size()) {
        strided(sample_.at(block_.own_points), feature, block_.own_stride)[row] = sample_.point()[feature];
      }
      algebra_.copy(sample_.covariances(gp_, task), block_.rows, columns[position]);
      algebra_.covariances(plan_.kernel(gp_), sample_.point(), sample_.own_points(gp_), row + 1,
                           columns[position] + block_.rows, 0);
    }
  }

  /// Finishes one member's row of the factor and draws from it, given its row of the Gram matrix over
  /// the rows before `first`. Gives the variance of g there. For lane 0.
  [[nodiscard]] DSML_HD double draw_member(Columns columns, int position, int first, int step) const {
    const double* gram = strided(sample_.sums(), position, kGramPitch);
    double* inverse_pivots = sample_.at(block_.own_inverse_pivots) + first;
    double* innovations = sample_.at(block_.innovations) + first;
    double* row = columns[position] + first;
    double explained = gram[position];
    double mean = gram[kMaxGroup];
    for (int before = 0; before < position; ++before) {
      double known = gram[before];
      for (int earlier = 0; earlier < before; ++earlier) known += columns[before][first + earlier] * row[earlier];
      row[before] = (row[before] - known) * inverse_pivots[before];
      explained += row[before] * row[before];
      mean += row[before] * innovations[before];
    }
    const double variance = larger(0.0, row[position] - explained);

    const int task = sample_.member(position);
    const GpPlan& gp = plan_.gps[gp_];
    // Conditioning on g + w, not g, keeps every pivot at least the noise. A low-rank sample takes
    // in only a sliver of w, so that one row settles g near it, as a basis row does.
    const bool exact = block_.boxes == nullptr;
    const double pivot = std::sqrt(variance + (exact ? gp.noise_variance : block_.basis_noise));
    inverse_pivots[position] = 1 / pivot;
    if (exact) {
      innovations[position] = sample_.normal(task, gp.state, step);
      add_to_state(task, step, mean, pivot);
    } else {
      innovations[position] = sample_.draws().normal(Purpose::kResidual, task, step, gp.state);
      add_to_state(task, step, mean + (pivot * innovations[position]),
                   std::sqrt(gp.noise_variance - block_.basis_noise));
    }
    return variance;
  }

  DSML_HD void draw_members(int members, int step) const {
    algebra_.barrier();
    const int own_rows = sample_.own_rows(gp_);
    const int first = block_.rows + own_rows;
    const Columns columns = sample_.columns(members);
    fill_columns(columns, own_rows);
    algebra_.solve(sample_.factor(gp_), solved_, first, columns);
    algebra_.gram(columns, sample_.at(block_.innovations), first, sample_.sums());
    double& last_variance = sample_.sums()[0];
    for (int position = 0; algebra_.rank() == 0 && position < members; ++position) {
      last_variance = draw_member(columns, position, first, step);
    }
    algebra_.barrier();

    const bool matters = block_.boxes == nullptr || last_variance > block_.tolerance;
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
  int solved_;
};

namespace detail {

/// Inside its box a step is settled by the shared rows alone. Outside, it is drawn exactly.
template <class Algebra, class Tile>
DSML_HD void draw_low_rank(const Algebra& algebra, const Tile& tile, int gp, int task, int step) {
  const PlanView& plan = tile.job().plan;
  const int features = plan.gps[gp].features;
  const int state = plan.gps[gp].state;
  const double noise = std::sqrt(plan.gps[gp].noise_variance);
  const double* box = strided(tile.job().blocks[gp].boxes, plan.tasks[task].first_step + step, Offset{2} * features);
  const int* sources = plan.feature_registers(plan.tasks[task], gp);
  for (const Sample sample : tile) {
    if (step >= sample.last_step(task)) continue;
    bool is_covered = true;
    for (int feature = 0; feature < features; ++feature) {
      const double value = sample.registers(task)[sources[feature]];
      is_covered = is_covered && value >= box[feature] && value <= box[features + feature];
    }
    if (!is_covered) {
      if constexpr (Algebra::kExpandsTiles) {
        load_features(algebra, sample, gp, task);
        expand_at_features(algebra, sample, gp, task);
      }
      ExactDraw<Algebra>(algebra, sample, gp, 0).draw_task(task, step);
    } else if (algebra.rank() == 0) {
      sample.next(task)[state] += sample.path_value(gp, task) + (noise * sample.normal(task, state, step));
    }
  }
}

}  // namespace detail

/// Adds g + w of one GP to the next state of every task that is still moving.
template <class Algebra, class Tile>
DSML_HD void draw_unknown(const Algebra& algebra, const Tile& tile, int gp, int step) {
  const PlanView& plan = tile.job().plan;
  const bool is_low_rank = tile.job().blocks[gp].boxes != nullptr;
  for (int task = 0; task < plan.task_count; ++task) {
    if (!tile.may_reach(task, step + 1)) continue;
    if (plan.integers[plan.tasks[task].queried_features + gp] == 0) expand_unqueried(algebra, tile, gp, task);
    if (is_low_rank) detail::draw_low_rank(algebra, tile, gp, task, step);
  }
  if (is_low_rank) return;
  const int solved = algebra.solve_tile(tile, gp, step);
  for (const Sample sample : tile) ExactDraw<Algebra>(algebra, sample, gp, solved).draw_all_tasks(step);
}

}  // namespace dsml::kernels
