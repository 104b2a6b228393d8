// Rollouts in frozen worlds: all that they read, and where they keep their values.
#pragma once

#include "../program/plan_view.hpp"
#include "grid.hpp"

namespace dsml::kernels {

/// So many worlds take one task's steps together: the lanes of a CPU's vectors, or the threads of a warp.
inline constexpr int kWorldLanes = 32;

inline constexpr std::uint64_t kWorldNormals = 1U << 18U;
/// In place of a task, for the normals of a world's table and of its measurements.
inline constexpr int kTableNormals = -1;
inline constexpr int kMeasurementNormals = -2;

/// Every use reads its own stretch of one list. Stretches of different worlds overlap, out of step, which harms no
/// search.
DSML_HD inline int first_normal(int world, int task, int series) {
  std::uint64_t key = (((static_cast<std::uint64_t>(world) << 16U) + task + 2) << 20U) + series;
  key = (key ^ (key >> 31U)) * 0xBF58476D1CE4E5B9U;
  key = (key ^ (key >> 31U)) * 0x94D049BB133111EBU;
  return static_cast<int>((key >> 32U) % kWorldNormals);
}

/// One GP in every world.
struct WorldGp {
  Grid grid;
  const float* mean;         ///< the controller's, given the logs
  const float* draws;        ///< of g, world after world
  const float* step_noises;  ///< the std of w in each world, with what its table leaves out of g
};

/// What a design's points teach the controller about one GP. All worlds share it. Tables marked [n] have `pitch`
/// entries for each node, and those marked [a] come once for each axis.
struct LessonTables {
  int points;
  int pitch;
  const float* places;              ///< kMostTableFeatures for each point
  const float* values;              ///< [n] the covariance with each point, then the logs' mean
  const float* value_slopes;        ///< [a] [n] as that point moves
  const float* variances;           ///< at each node, if anything asks for std_
  const float* variance_slopes;     ///< [a] [n]
  const float* added_variances;     ///< of each measurement, by the sensors
  const double* inverse;            ///< of the measurements' covariance
  const double* covariance_slopes;  ///< [a] entry (p, q): of the covariance of p and q, as p moves
};

/// One task under one design.
struct WorldBatch {
  int design;
  int task;
  int count;
  int first_result;
  int worlds[kWorldLanes];
};

/// What each rollout's result has after its loss and the worst value of each constraint.
enum class Wish : std::uint8_t {
  kOutcomes,
  kGradient,  ///< of the loss, laid out as the design is
  kTrouble,   ///< a design point at each of kLooksBack steps, ever further before it went wrong; or NaN
};

inline constexpr int kLooksBack = 4;
/// The adjoint goes back this many steps from the worst one.
inline constexpr int kLongestAdjoint = 40;
inline constexpr int kLongestTape = 256;

/// Offsets and sizes for one batch. Its floats come in rows of kWorldLanes, with one for each lane.
struct WorldLayout {
  int pitch;  ///< the most of any LessonTables
  int most_constraints;
  int result_size;
  int tape_steps;

  // In rows, after the registers.
  int next;
  int worst;
  int peaks;    ///< the largest h in typical margins, its step, its constraint, and 1 if the lane has diverged
  int starts;   ///< in the list of normals, of each noise and then of each GP
  int weights;  ///< the controller's. Those of a lane lie together
  int tape;
  Offset floats;

  // The doubles of one lane, after its registers.
  int adjoints;
  int carried;
  int pulls;
  int spare;
  int mpc_room;
  Offset reals;
};

struct WorldJob {
  PlanView plan;
  const float* reals;    ///< the plan's
  const float* objects;  ///< the plan's
  const WorldGp* gps;
  const float* normals;

  const LessonTables* lessons;  ///< for each design, of each GP
  WorldLayout layout;
  Wish wish;
  float sharpness;
  double* results;
};

/// A share of a job's batches, and room for as many at once as there are warps.
struct WorldArguments {
  WorldJob job;
  const WorldBatch* batches;
  int count;
  float* floats;
  double* reals;
};

}  // namespace dsml::kernels
