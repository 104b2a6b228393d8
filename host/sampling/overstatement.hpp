// How far the low-rank sampler can overstate success.
//
// What it leaves out of g persists from step to step, so a plant that integrates can collect all of it. In
// units of the noise, that part has a covariance whose trace is the sum of the neglected variances. With the
// sum at most e, the worst case is that it all falls along one direction, and widens the noise there by
// sqrt(1 + e), against limits on both sides.
#pragma once

#include <algorithm>

#include "host/compile/plan.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {

/// That sum, over all steps and GPs of a sample.
inline constexpr double kNeglectedInAll = 0.04;

/// The share of the noise variance that one step may neglect.
inline double step_tolerance(const Plan& plan) {
  constexpr double kMostInAStep = 0.01;
  return std::min(kMostInAStep, kNeglectedInAll / std::max(1, plan.draw_count() * plan.sizes.gp_count));
}

namespace detail {

inline double widened(double failure, double factor) {
  if (failure <= 0 || failure >= 1) return std::clamp(failure, 0.0, 1.0);
  return 2 * numeric::normal_tail(numeric::normal_threshold(failure / 2) / factor);
}

}  // namespace detail

/// The highest true failure rate that can show as `seen`.
inline double worst_failure(double seen) { return detail::widened(seen, std::sqrt(1 + kNeglectedInAll)); }

/// The inverse of that: what must be seen for the true rate to be `failure` at most.
inline double safe_failure(double failure) { return detail::widened(failure, 1 / std::sqrt(1 + kNeglectedInAll)); }

}  // namespace dsml::engine
