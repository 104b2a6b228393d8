// One sample's working values, as small views that own nothing.
#pragma once

#include "../program/query.hpp"
#include "../random.hpp"
#include "job.hpp"

namespace dsml::kernels {

/// A point, and some sums.
inline constexpr int kScratchHeader = 2 * kMaxFeatures;
static_assert(kMaxGroup * kGramPitch <= kMaxFeatures);

/// The noise of this many steps is drawn at once, by all lanes.
inline constexpr int kNoiseWindow = 32;

/// Values of TaskView::mishap.
inline constexpr int kNoMishap = 0;
inline constexpr int kNotFinite = 1;
inline constexpr int kOutOfRows = 2;

struct Workspace {
  double* memory;
  /// What the expressions work on. It is the start of `memory`, or on a GPU a stand-in for that in shared memory.
  double* near;
  int* marks;
  // The Scratch.
  double* header;
  double* columns;
};

/// Where each whole number lies in Workspace::marks. Those of the GPs come first, since runs and tasks share them.
struct MarkSlots {
  static constexpr int kExactSteps = 0;
  static constexpr int kMembers = 1;

  [[nodiscard]] DSML_HD static int own_rows(int gp) { return kMembers + kMaxGroup + (2 * gp); }
  [[nodiscard]] DSML_HD static int learned_rows(int gp) { return own_rows(gp) + 1; }

  int first;
  int task_count;

  [[nodiscard]] DSML_HD int last_step(int task) const { return first + task; }
  [[nodiscard]] DSML_HD int mishap(int task) const { return last_step(task_count) + task; }
  [[nodiscard]] DSML_HD int has_strayed(int task) const { return mishap(task_count) + task; }
  [[nodiscard]] DSML_HD int violated(int constraint) const { return has_strayed(task_count) + constraint; }
};

/// A smooth maximum kept as `peak + log(sum)`, which cannot overflow.
struct Softmax {
  double& peak;
  double& sum;

  DSML_HD void add(double value) const {
    if (value > peak) {
      sum = (sum * std::exp(peak - value)) + 1;
      peak = value;
    } else {
      sum += std::exp(value - peak);
    }
  }
};

/// One task's rollout.
class TaskView {
 public:
  DSML_HD TaskView(const Job& job, Workspace space, int index) : job_(job), space_(space), index_(index) {}

  [[nodiscard]] DSML_HD const TaskPlan& plan() const { return job_.plan.tasks[index_]; }
  [[nodiscard]] DSML_HD double* registers() const {
    return strided(space_.near + job_.layout.registers, index_, job_.plan.max_registers);
  }
  /// Where the plant evaluates a GP at this step.
  [[nodiscard]] DSML_HD Operands features(int gp) const {
    return {registers(), job_.plan.feature_registers(plan(), gp)};
  }
  /// The carried values at the next step. On the way back, their adjoints.
  [[nodiscard]] DSML_HD double* next() const {
    return strided(space_.near + job_.layout.next, index_, job_.plan.max_carried);
  }
  /// A GP's g + w at this step.
  [[nodiscard]] DSML_HD double& draw(int gp) const { return registers()[plan().first_draw + gp]; }
  [[nodiscard]] DSML_HD double& normal(int series, int step) const {
    const int row = (index_ * round_up(job_.plan.series_count, 2)) + series;
    return strided(space_.memory + job_.layout.normals, row, kNoiseWindow)[step % kNoiseWindow];
  }
  [[nodiscard]] DSML_HD Softmax softmax() const {
    double* pair = strided(space_.near + job_.layout.softmax, index_, 2);
    return {pair[0], pair[1]};
  }
  /// The registers as a step left them.
  [[nodiscard]] DSML_HD double* tape(int step) const {
    return strided(space_.memory + job_.layout.tape + plan().tape, step, plan().registers);
  }

  /// The horizon, or the step after which the rollout could not go on; -1 if it is left out.
  [[nodiscard]] DSML_HD int& last_step() const { return space_.marks[slots().last_step(index_)]; }
  [[nodiscard]] DSML_HD bool moves_at(int step) const { return step < last_step(); }
  [[nodiscard]] DSML_HD int& mishap() const { return space_.marks[slots().mishap(index_)]; }
  /// 1 while its features lie outside their low-rank box.
  [[nodiscard]] DSML_HD int& has_strayed() const { return space_.marks[slots().has_strayed(index_)]; }
  [[nodiscard]] DSML_HD int& violated(int constraint) const {
    return space_.marks[slots().violated(plan().first_constraint + constraint)];
  }

 private:
  [[nodiscard]] DSML_HD MarkSlots slots() const { return {job_.layout.first_task_mark, job_.plan.task_count}; }

  const Job& job_;
  Workspace space_;
  int index_;
};

/// What a sample has drawn of one GP, and what its controller has learned.
struct GpView {
  const GpPlan& plan;
  const GpCase& shared;
  const GpLayout& layout;
  double* memory;
  int& own_rows;      ///< appended to the plant's factor so far
  int& learned_rows;  ///< that the controller has from runs

  [[nodiscard]] DSML_HD int all_rows() const { return shared.plant.rows + own_rows; }
  [[nodiscard]] DSML_HD double* own_coordinates(int feature) const {
    return strided(memory + layout.own_points, feature, layout.own_stride);
  }
  [[nodiscard]] DSML_HD Points own_points() const { return {own_coordinates(0), layout.own_stride}; }
  [[nodiscard]] DSML_HD double* inverse_pivots() const { return memory + layout.inverse_pivots; }
  [[nodiscard]] DSML_HD Factor factor() const {
    return {shared.plant.factor, memory + layout.own_factor, inverse_pivots(), shared.plant.rows};
  }
  /// L^-1 times the values of the factor's rows: standard normals, but for the data.
  [[nodiscard]] DSML_HD double* innovations() const { return memory + layout.innovations; }
  /// Of the mean of g given those rows, and of the controller's mean.
  [[nodiscard]] DSML_HD double* path_weights() const { return memory + layout.path_weights; }
  [[nodiscard]] DSML_HD double* controller_weights() const { return memory + layout.controller_weights; }

  /// The controller's shared rows and those that it has learned.
  [[nodiscard]] DSML_HD int known_rows() const { return shared.controller.rows + learned_rows; }
  [[nodiscard]] DSML_HD double* known_coordinates(int feature) const {
    return strided(memory + layout.known_points, feature, layout.row_stride);
  }
  [[nodiscard]] DSML_HD double* known_inverse_pivots() const { return memory + layout.known_inverse_pivots; }
  [[nodiscard]] DSML_HD Points known_points() const {
    return learned_rows == 0 ? shared.controller.points : Points{known_coordinates(0), layout.row_stride};
  }
  [[nodiscard]] DSML_HD Factor known_factor() const {
    const SharedRows& rows = shared.controller;
    return {rows.factor, memory + layout.known_factor, learned_rows == 0 ? rows.inverse_pivots : known_inverse_pivots(),
            rows.rows};
  }

  /// Of a task's current features with the plant's shared rows.
  [[nodiscard]] DSML_HD double* covariances(int task) const {
    return strided(memory + layout.covariances, task, layout.row_stride);
  }
  /// g at a task's current features, as the shared rows have it.
  [[nodiscard]] DSML_HD double& path_value(int task) const { return memory[layout.path_values + task]; }

  [[nodiscard]] DSML_HD double* weight_adjoints() const { return memory + layout.weight_adjoints; }
  /// Covariances with all rows, then their slopes along each feature, Layout::column_stride apart.
  [[nodiscard]] DSML_HD double* slopes() const { return memory + layout.slopes; }
};

/// The derivatives of a sample's loss.
class AdjointView {
 public:
  DSML_HD AdjointView(const Job& job, Workspace space) : job_(job), memory_(space.memory), near_(space.near) {}

  /// With respect to the registers of the step in hand.
  [[nodiscard]] DSML_HD double* registers() const { return near_ + job_.layout.adjoints; }
  /// The same, for another program whose adjoints lie at `others` in the sample's memory.
  [[nodiscard]] DSML_HD AdjointView with_registers(double* others) const {
    AdjointView view = *this;
    view.near_ = others - job_.layout.adjoints;
    return view;
  }
  [[nodiscard]] DSML_HD double draw(int task, int gp) const {
    return registers()[job_.plan.tasks[task].first_draw + gp];
  }
  /// With respect to the design, one point after another.
  [[nodiscard]] DSML_HD double* design() const { return memory_ + job_.layout.gradient; }
  [[nodiscard]] DSML_HD double& location(const GpPlan& gp, int point, int feature) const {
    return strided(design(), point, job_.plan.coordinate_count)[gp.coordinate[feature]];
  }
  /// Adds `factor` times that point's part of `slopes`, which is laid out as the design is.
  DSML_HD void add_to_location(int point, double factor, const double* slopes) const {
    const int count = job_.plan.coordinate_count;
    DSML_DEVICE_NO_UNROLL
    for (int slot = point * count; slot < (point + 1) * count; ++slot) design()[slot] += factor * slopes[slot];
  }
  /// The smooth_violation at which they are taken.
  [[nodiscard]] DSML_HD double& violation() const { return near_[job_.layout.violation]; }

 private:
  const Job& job_;
  double* memory_;
  double* near_;
};

/// Room for the operation in hand. Nothing in it outlasts one.
struct Scratch {
  double* header;
  double* first_column;
  int column_stride;
  int* members;  ///< the tasks whose rows are being appended

  [[nodiscard]] DSML_HD double* point() const { return header; }
  [[nodiscard]] DSML_HD double* sums() const { return header + kMaxFeatures; }
  [[nodiscard]] DSML_HD Columns columns(int count) const { return {first_column, column_stride, count}; }
};

struct Sample {
  const Job& job;
  const Case& of;
  Workspace space;
  std::uint64_t number;

  [[nodiscard]] DSML_HD bool has_gradient() const { return job.wants_gradient && of.design_points > 0; }
  /// The same sample, with its runs as the tasks.
  [[nodiscard]] DSML_HD Sample runs() const { return {of.runs->job, of, space, number}; }
  [[nodiscard]] DSML_HD Draws draws() const { return {job.seed, number}; }
  [[nodiscard]] DSML_HD TaskView task(int index) const { return {job, space, index}; }
  [[nodiscard]] DSML_HD GpView gp(int index) const {
    return {job.plan.gps[index],
            of.gps[index],
            job.layout.gps[index],
            space.memory,
            space.marks[MarkSlots::own_rows(index)],
            space.marks[MarkSlots::learned_rows(index)]};
  }
  [[nodiscard]] DSML_HD AdjointView adjoints() const { return {job, space}; }
  [[nodiscard]] DSML_HD Scratch scratch() const {
    return {space.header, space.columns, job.layout.column_stride, space.marks + MarkSlots::kMembers};
  }
  /// Those that went through the factor: all of an exact sample's, and a low-rank one's outside their boxes.
  [[nodiscard]] DSML_HD int& exact_steps() const { return space.marks[MarkSlots::kExactSteps]; }
};

/// Gathers a point into Scratch::point. False if one of its features has diverged.
template <class Algebra>
DSML_HD bool load_point(const Algebra& algebra, Operands point, int features, Scratch scratch) {
  bool tame = true;
  for (int feature = algebra.rank(); feature < features; feature += algebra.size()) {
    const double value = scratch.point()[feature] = point[feature];
    tame = tame && is_tame(value);
  }
  return algebra.all(tame);
}

}  // namespace dsml::kernels
