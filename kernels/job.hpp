// Everything that a run of samples reads, and where one sample keeps its working values.
#pragma once

#include "factor.hpp"
#include "plan_view.hpp"
#include "random.hpp"

namespace dsml::kernels {

/// The rows of one GP that are at the same place in every sample: data, design, then basis.
struct SharedBlock {
  int data_rows;
  int measured_rows;  ///< data and design
  int rows;
  int given_rows;       ///< rows whose value is in `targets` and not drawn from the GP
  int controller_rows;  ///< rows that mean_ and std_ know of
  int stride;           ///< of vectors over `rows`
  int own_rows;         ///< how many rows a sample may append
  int own_stride;
  double basis_noise;  ///< variance with which a basis row is observed
  double tolerance;    ///< variance of g that a low-rank step may neglect

  double* points;
  double* factor;
  double* inverse_pivots;
  const double* targets;
  /// Low-rank only, else null: for each step of each task, the box [low..., high...] of features
  /// inside which the shared rows leave less than `tolerance`.
  const double* boxes;

  Offset start;  ///< sum of the strides of the GPs before

  // Offsets into a sample's memory.
  Offset own_points;
  Offset own_factor;
  Offset own_inverse_pivots;
  Offset innovations;
  Offset covariances;  ///< for each task, of its current features with the shared rows
  Offset path_values;  ///< for each task, g at its current features as the shared rows have it
  Offset path_weights;
  Offset weight_adjoints;
  Offset slopes;  ///< covariances with all rows, then their slopes along each feature
};

/// Offsets and sizes, in elements, of the memory that a block needs for one sample at a time.
struct Layout {
  int column_stride;
  int group;

  Offset registers;
  Offset next;
  Offset normals;
  Offset softmax;
  Offset tape;
  Offset violation;
  Offset adjoints;
  Offset gradient;
  Offset size;

  Offset hot_size;  ///< the current point, sums and columns: shared memory on a GPU if they fit
  int mark_count;
  int tally_size;
  Offset start_size;
};

/// The doubles of Layout::hot_size that come before the columns.
inline constexpr int kHotHeader = 2 * kMaxFeatures;
static_assert(kMaxGroup * kGramPitch <= kMaxFeatures);

/// The noise of this many steps is drawn at once, by all lanes.
inline constexpr int kNoiseWindow = 32;

struct Job {
  PlanView plan;
  const SharedBlock* blocks;
  Layout layout;
  int design_points;
  const double* coordinate_scales;  ///< the gradient is per this much movement

  std::uint64_t seed;
  bool records_tape;
  bool wants_gradient;
  double sharpness;       ///< of the loss, per typical margin
  double gradient_limit;  ///< a sample's gradient is shortened to this norm
};

/// The three vectors with which a sample starts, for each GP. The controller's weights are zero on
/// rows that it does not know.
enum class StartVector : std::uint8_t { kInnovations, kControllerWeights, kPathWeights };
inline constexpr int kStartVectors = 3;

/// For each GP and each StartVector, a column-major matrix with a column for each of `samples`.
struct Starts {
  double* data;
  int samples;

  [[nodiscard]] DSML_HD double* at(const SharedBlock& block, StartVector vector, int index) const {
    const Offset column = (static_cast<Offset>(vector) * samples) + index;
    return data + (block.start * kStartVectors * samples) + (column * block.stride);
  }
};

struct Workspace {
  double* memory;
  double* hot;
  int* marks;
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

/// One sample's view of the job and of its workspace.
struct Sample {
  const Job& job;
  Workspace space;
  Starts starts;
  int index;  ///< within `starts`
  std::uint64_t number;

  [[nodiscard]] DSML_HD Draws draws() const { return {job.seed, number}; }
  [[nodiscard]] DSML_HD double* at(Offset offset) const { return space.memory + offset; }
  [[nodiscard]] DSML_HD const double* start(int gp, StartVector vector) const {
    return starts.at(job.blocks[gp], vector, index);
  }

  [[nodiscard]] DSML_HD double* registers(int task) const {
    return strided(at(job.layout.registers), task, job.plan.max_registers);
  }
  [[nodiscard]] DSML_HD double* next(int task) const {
    return strided(at(job.layout.next), task, job.plan.max_carried);
  }
  [[nodiscard]] DSML_HD double& normal(int task, int state, int step) const {
    const int series = (task * round_up(job.plan.state_count, 2)) + state;
    return strided(at(job.layout.normals), series, kNoiseWindow)[step % kNoiseWindow];
  }
  [[nodiscard]] DSML_HD Softmax softmax(int task) const {
    double* pair = strided(at(job.layout.softmax), task, 2);
    return {pair[0], pair[1]};
  }
  [[nodiscard]] DSML_HD double* tape(const TaskPlan& task, int step) const {
    return strided(at(job.layout.tape + task.tape), step, task.registers);
  }
  [[nodiscard]] DSML_HD double* adjoints() const { return at(job.layout.adjoints); }
  [[nodiscard]] DSML_HD double& violation() const { return *at(job.layout.violation); }
  [[nodiscard]] DSML_HD double& gradient(int gp, int point, int feature) const {
    return strided(at(job.layout.gradient), point, job.plan.coordinate_count)[job.plan.gps[gp].coordinate[feature]];
  }
  [[nodiscard]] DSML_HD double* covariances(int gp, int task) const {
    return strided(at(job.blocks[gp].covariances), task, job.blocks[gp].stride);
  }
  [[nodiscard]] DSML_HD double& path_value(int gp, int task) const { return at(job.blocks[gp].path_values)[task]; }
  [[nodiscard]] DSML_HD Points shared_points(int gp) const { return {job.blocks[gp].points, job.blocks[gp].stride}; }
  [[nodiscard]] DSML_HD Points own_points(int gp) const {
    return {at(job.blocks[gp].own_points), job.blocks[gp].own_stride};
  }
  [[nodiscard]] DSML_HD Factor factor(int gp) const {
    const SharedBlock& block = job.blocks[gp];
    return {block.factor, at(block.own_factor), at(block.own_inverse_pivots), block.rows};
  }

  [[nodiscard]] DSML_HD double* point() const { return space.hot; }
  [[nodiscard]] DSML_HD double* sums() const { return space.hot + kMaxFeatures; }
  [[nodiscard]] DSML_HD Columns columns(int count) const {
    return {space.hot + kHotHeader, job.layout.column_stride, count};
  }

  /// The horizon, or the step after which the rollout could not go on.
  [[nodiscard]] DSML_HD int& last_step(int task) const { return space.marks[task]; }
  [[nodiscard]] DSML_HD int& mishap(int task) const { return space.marks[job.plan.task_count + task]; }
  [[nodiscard]] DSML_HD int& violated(int constraint) const {
    return space.marks[(2 * job.plan.task_count) + constraint];
  }
  [[nodiscard]] DSML_HD int& own_rows(int gp) const { return violated(job.plan.constraint_count + gp); }
  /// Low-rank steps that fell outside their box.
  [[nodiscard]] DSML_HD int& exact_steps() const { return own_rows(job.plan.gp_count); }
  /// The tasks whose rows are being appended.
  [[nodiscard]] DSML_HD int& member(int position) const { return own_rows(job.plan.gp_count + 1 + position); }
};

DSML_HD constexpr int mark_count(const PlanView& plan) {
  return (2 * plan.task_count) + plan.constraint_count + plan.gp_count + 1 + kMaxGroup;
}

/// Values of Sample::mishap.
inline constexpr int kNoMishap = 0;
inline constexpr int kNotFinite = 1;
inline constexpr int kOutOfRows = 2;

}  // namespace dsml::kernels
