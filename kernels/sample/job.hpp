// Everything that a run of samples reads, and where each sample keeps its working values.
#pragma once

#include "../gp/factor.hpp"
#include "../program/plan_view.hpp"

namespace dsml::kernels {

/// One GP under one kernel, with the rows that lie at the same place in every sample of a case:
/// the earlier data, then the design, then a basis.
struct SharedRows {
  Covariance kernel;
  double noise_variance;
  int data_rows;
  int rows;
  Points points;
  const double* factor;
  const double* inverse_pivots;
  const double* targets;      ///< of the data
  const double* innovations;  ///< L^-1 targets
  int drawn_rows;             ///< so many of the last rows of data are drawn in each sample, in place of a basis

  [[nodiscard]] DSML_HD Factor shared_factor() const { return {factor, nullptr, inverse_pivots, rows}; }
};

/// How far a low-rank sample may rely on the basis.
struct Coverage {
  /// For each step of each task, the box [low..., high...] of features inside which the shared rows
  /// leave less than `tolerance`.
  const double* boxes;
  double tolerance;
  double basis_noise;  ///< variance with which a basis row is observed
  double step_noise;   ///< variance of w, plus what stands in for the part of g that is left out
};

enum class Belief : std::uint8_t {
  kPlantsKernel,  ///< the controller's rows are the first of the plant's
  kOwnKernel,
  kLearning,  ///< as kOwnKernel, and it adds rows of its own in each sample
};

/// One GP in one case. g is drawn under `plant`; mean_ and std_ come from `controller`.
struct GpCase {
  SharedRows plant;
  SharedRows controller;
  Belief belief;
  /// Where the tasks run on a known plant: g at each design point, then the std of each measurement.
  const double* truths;
  /// Of each measurement's variance, laid out as the design is. Null if that is the same everywhere.
  const double* noise_slopes;
  Coverage coverage;  ///< for the low-rank sampler
};

struct Runs;

inline constexpr int kEveryTask = -1;

/// A design under a kernel for each GP.
struct Case {
  const GpCase* gps;
  const Runs* runs;  ///< null if the design has none
  int design_points;
  std::uint64_t first;  ///< the number of its first sample
  Offset begin;         ///< its samples' positions among those of all the cases in a job
  Offset end;
  /// With a filter, the normal that a plant's coordinates are drawn from: its mean, then its precision's factor as a
  /// Triangle. Null on a known plant.
  const double* world;
  bool controller_knows_plant;
  int only_task;  ///< or kEveryTask. The others then count as failures
};

/// Offsets into a sample's memory for one GP, with room for the largest case.
struct GpLayout {
  int row_stride;  ///< of vectors over the shared rows, or over all that the controller knows
  int own_rows;    ///< how many rows a sample may append
  int own_stride;

  Offset own_points;
  Offset own_factor;
  Offset inverse_pivots;
  Offset innovations;
  Offset controller_weights;
  Offset path_weights;
  Offset covariances;
  Offset path_values;
  Offset weight_adjoints;
  Offset slopes;

  // The controller's rows, once it has learned from runs.
  Offset known_points;
  Offset known_factor;
  Offset known_inverse_pivots;
};

/// Offsets and sizes, in elements, of the memory that a block needs for one sample at a time.
struct Layout {
  int column_stride;
  int group;  ///< how many tasks share a pass over a factor

  // In Workspace::near.
  Offset registers;
  Offset next;
  Offset softmax;
  Offset violation;
  Offset adjoints;
  Offset near_size;

  Offset normals;
  Offset tape;
  Offset gradient;
  Offset mpc_room;  ///< for the solve in hand
  Offset knowledge;
  Offset observers;  ///< one for each task
  Offset size;

  Offset columns_size;
  int first_task_mark;
  int mark_count;
  int tally_size;
  const GpLayout* gps;
};

enum class Method : std::uint8_t { kExact, kLowRank };

/// Whether code can do runs, MPC and the filter. A GPU kernel that does takes twice the registers.
enum class Extras : std::uint8_t { kWithout, kWith };

/// What samples are to tell: whether the tasks succeed, or only whether the design's runs keep their limits.
enum class Question : std::uint8_t { kSuccess, kSafety };

/// What all the cases of a request have in common.
struct Job {
  PlanView plan;
  Layout layout;
  Method method;
  const double* coordinate_scales;  ///< the gradient is per this much movement

  std::uint64_t seed;
  Extras extras;  ///< that any case needs; on a GPU, they have a kernel of their own
  bool records_tape;
  bool wants_gradient;
  bool is_rough;          ///< for the search alone: a controller ends the fit of its runs early
  double sharpness;       ///< of the loss, per typical margin
  double gradient_limit;  ///< a sample's gradient is shortened to this norm
};

/// The runs of a design, as tasks that come first. Their job has the same GPs in the same memory, and its own
/// registers, marks and tape.
struct Runs {
  Job job;
  /// What sensors add to the variance of each GP's measurement, a row for each step. Null without sensors.
  const double* sensor_variances;
  Question question;
};

}  // namespace dsml::kernels
