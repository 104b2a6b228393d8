// One controller on its own, as constant tables.
#pragma once

#include "../program/filter_plan.hpp"

namespace dsml::kernels {

/// What a controller has learnt of one g. With k the covariances with its points, the mean is weights' k and the
/// variance is the prior's less |T k|^2.
struct Expansion {
  int first_term;
  int term_count;
  int rows;
  int points;     ///< [r] `rows` values for each feature
  int weights;    ///< [r]
  int explained;  ///< [r] the lower triangle T, row after row, if anything asks for the variance
};

/// Every member is an int, so that it can be written out as a list. [m] marks an offset into the controller's memory,
/// which starts with the step's registers.
struct ControllerPlan {
  StepProgram step;
  MpcPlan mpc;
  FilterPlan filter;

  int state_count;
  int input_count;
  int gp_count;
  int max_features;
  int reading_count;
  int carried_count;

  int readings;        ///< [i] the register of each
  int inputs;          ///< [i]
  int next;            ///< [i]
  int starts;          ///< [r] of the carried values
  int observer_start;  ///< [r] the mean and the variance of each of its states
  int scores;          ///< [r] of the parameters' estimates

  int next_values;  ///< [m]
  int mpc_room;     ///< [m]
  int observer;     ///< [m] which FilterPlan's own offsets count from
  int point;        ///< [m]
  int columns;      ///< [m] covariances, their slopes along each feature, and one more
  int column_stride;
  int size;
};

struct ControllerTables {
  const ControllerPlan* shape;
  const Expansion* expansions;
  const GpPlan* gps;
  const Term* terms;
  const Instruction* instructions;
  const int* integers;
  const double* reals;
  const double* objects;
};

}  // namespace dsml::kernels
