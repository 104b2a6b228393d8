// A problem as the kernels see it: flat, immutable, and valid in host or device memory.
#pragma once

#include "../gp/covariance.hpp"
#include "program.hpp"

namespace dsml::kernels {

enum class Law : std::uint8_t { kFixed, kUniform, kNormal };

/// The value is `centre + spread * draw`, with the draw uniform on (0, 1) or standard normal.
struct Initial {
  Law law;
  double centre;
  double spread;

  [[nodiscard]] DSML_HD double mean() const { return centre + (law == Law::kUniform ? spread / 2 : 0); }
  [[nodiscard]] DSML_HD double variance() const { return spread * spread / (law == Law::kUniform ? 12 : 1); }
};

struct GpPlan {
  int part;  ///< its place among the states and then the unknowns, which is also its series of normals
  int features;
  int coordinate[kMaxFeatures];  ///< which coordinate of a design point each feature is
  bool follows;                  ///< g follows its features within a step
};

inline constexpr int kAnyStep = -1;

/// The code of one step. Its registers are [constants | variables | values of t alone | results].
/// Members marked [i] or [r] are offsets into PlanView::integers or PlanView::reals.
struct StepProgram {
  int registers;
  int constant_count;
  int constants;  ///< [r]
  int first_timed;
  int timed_count;
  int timed;  ///< [r] a row for each step; or kAnyStep, and the only such value is then t itself
  int first_instruction;
  int instruction_count;
  int first_late;  ///< the instructions from this one on run after the draws
  int query_count;
  int queries;     ///< [i] the instructions that are queries, and then the late ones
  int late_count;  ///< of queries after the draws
  int first_move;  ///< the instruction after the last of those
};

/// One step of an MPC's prediction. Its variables are [states | inputs | parameters].
struct StagePlan : StepProgram {
  int next_count;  ///< 0 at the end of the prediction
  int output_count;
  int outputs;  ///< [i] register of each state at the next step, then of each residual
};

/// A task's predictive controller. It minimises the sum of the squared residuals of all its stages.
struct MpcPlan {
  int steps;  ///< 0 if the task has none
  int iterations;
  int states;  ///< the plant's, then the task's memory
  int inputs;
  int parameters;
  int limits;        ///< [r] the lowest value of each input, then the highest
  int stage_limits;  ///< how many of its last outputs are soft limits, which count only where they are positive
  int terminal_limits;
  StagePlan stage;
  StagePlan terminal;

  /// The inputs of each stage, the states that each leads to, and 1 if the solve has not converged.
  [[nodiscard]] DSML_HD int result_count() const { return (steps * (inputs + states)) + 1; }
};

/// One task's step. Its variables are [carried values | noises | draws].
struct TaskPlan : StepProgram {
  int horizon;
  int carried_count;     ///< states, memory, then the constants that vary or a run's parameters
  int first_initial;     ///< into PlanView::initials, one for each carried value
  int next;              ///< [i] register of each carried value at t + 1
  int first_draw;        ///< register of the first GP's g + w
  int inputs;            ///< [i] register of each input
  int features;          ///< [i] for each GP, where [i] its feature registers are listed
  int queried_features;  ///< [i] for each GP, 1 if a query asks at exactly its features
  int measured;          ///< [i] the register of each sensor's reading; in a run without a filter, of each GP's g + w
  int sensed;            ///< [i] the register of each reading that its controller is given
  int first_score;       ///< register of the shared parameters' true scores, which the controller's follow
  bool is_point;         ///< a run of one step that stands for a measurement at a point
  int first_constraint;  ///< among the constraints of all tasks
  int constraint_count;
  int constraints;         ///< [i] register of each h, which must be <= 0
  int constraint_windows;  ///< [i] first and last step at which each is checked
  int constraint_scales;   ///< [r] 1 / typical margin, a row for each step
  int first_step;          ///< steps of the tasks before, each counted as horizon + 1
  Offset tape;             ///< registers of those steps
  MpcPlan mpc;
};

struct FilterGp;
struct FilterPlan;

struct PlanView {
  int state_count;
  int input_count;
  int gp_count;
  int task_count;
  int constraint_count;
  int coordinate_count;  ///< of a design point
  int coordinates;       ///< [i] which of the states and inputs each is
  int max_horizon;
  int max_queries;
  int max_registers;
  int max_carried;
  int max_features;
  int series_count;    ///< of normals in a step: one for each state and unknown, then for each noisy sensor
  int noise_count;     ///< the series that no GP draws together with its g
  int noise_series;    ///< [i]
  int noise_stds;      ///< [r]
  bool draws_unknown;  ///< false when the tasks run on a known plant
  bool has_mpc;        ///< in any task or experiment

  const GpPlan* gps;
  const TaskPlan* tasks;
  const Initial* initials;
  const Instruction* instructions;
  const int* integers;
  const double* reals;
  const double* function_objects;
  const FilterPlan* filter;  ///< null where controllers learn by plain regression
  const FilterGp* filter_gps;
  const Term* site_terms;

  [[nodiscard]] DSML_HD Code code(const StepProgram& step) const {
    return {instructions + step.first_instruction, step.first_timed + step.timed_count, integers, function_objects};
  }
  [[nodiscard]] DSML_HD const int* feature_registers(const TaskPlan& task, int gp) const {
    return integers + integers[task.features + gp];
  }
  /// Segment s is the code between queries s - 1 and s.
  [[nodiscard]] DSML_HD int segment_begin(const StepProgram& step, int segment) const {
    return segment == 0 ? 0 : integers[step.queries + segment - 1] + 1;
  }
  [[nodiscard]] DSML_HD int segment_end(const StepProgram& step, int segment) const {
    return segment == step.query_count ? step.first_late : integers[step.queries + segment];
  }
  [[nodiscard]] DSML_HD bool is_checked(const TaskPlan& task, int constraint, int step) const {
    const int* window = strided(integers + task.constraint_windows, constraint, 2);
    return step >= window[0] && step <= window[1];
  }
  [[nodiscard]] DSML_HD double constraint_scale(const TaskPlan& task, int constraint, int step) const {
    return reals[task.constraint_scales + (step * task.constraint_count) + constraint];
  }
};

}  // namespace dsml::kernels
