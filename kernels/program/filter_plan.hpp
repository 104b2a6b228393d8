// What the filter reads of a plan. Members marked [m] are offsets into the memory of one Knowledge.
#pragma once

#include "plan_view.hpp"

namespace dsml::kernels {

/// One GP, as the filter sees it: g is the interpolant of its values at some sites.
struct FilterGp {
  int first_term;  ///< among PlanView::site_terms
  int term_count;

  int logged;    ///< the sites that the logs gave
  int capacity;  ///< with those that runs may add
  int stride;
  double jitter;      ///< variance with which a site counts as known
  int logged_points;  ///< [r] `logged` values for each feature
  int logged_factor;  ///< [r] as a Triangle
  int count;          ///< [m]
  int points;         ///< [m]
  int factor;         ///< [m]
  int weights;        ///< [m]
};

/// The plant as its controllers model it, and what they believe before any run.
///
/// The *coordinates* are all that can be learnt: the shared parameters' scores, then each GP's values at its sites,
/// whitened. Each is standard normal before any log.
struct FilterPlan {
  int states;      ///< the plant's, then the scores of the parameters that each run has anew
  int sensors;     ///< one for each of the plant's states, then the outputs
  int parameters;  ///< that all runs share
  int noises;      ///< one for each state and unknown
  /// The variables of the first two are [states | inputs | t | parameters | noises]. The step's first queries
  /// are one for each GP, at the features that it starts from.
  StagePlan step;
  StagePlan sense;
  /// From [readings | inputs] to the mean and the std of each of the plant's states, as data.initial has them.
  StagePlan start;
  int has_start;  ///< [i] 1 for each state that data.initial has
  int periods;    ///< [r] of each sensor, or 0
  int guesses;    ///< [r] the mean of each state where nothing is known, then its std
  int variances;  ///< [r] of each noise, then of each sensor

  int logged;       ///< the coordinates, without the sites that runs add
  int mean;         ///< [r]
  int precision;    ///< [r] its lower triangle, row after row
  int covariance;   ///< [r]
  int keeps_doubt;  ///< 1 if a controller asks for the variance of g

  // All [m]. A vector has room for `pitch` coordinates.
  int pitch;
  int own_variances;
  int coordinates;
  int world;  ///< the true coordinates of a sample's plant
  int vectors;
  int normal_matrix;
  int doubt;
  int estimate;  ///< as an observer's: the states, then their covariance
  int sensitivities;
  int jacobians;
  int signals;  ///< the readings, then the inputs
  int registers;
  int adjoints;
  int answers;  ///< for each query, its slopes and then its covariances
  int answer_size;
  int columns;
  int size;

  [[nodiscard]] DSML_HD int estimate_size() const { return states * (states + 1); }
};

}  // namespace dsml::kernels
