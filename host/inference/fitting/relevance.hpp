// Which of many features a log shows any effect of.
#pragma once

#include <algorithm>
#include <cmath>

#include "host/inference/fitting/optimise.hpp"

namespace dsml::engine {

/// What a fitted value has to gain, in nats: Schwarz's criterion.
inline double penalty_for_parameter(int rows) { return 0.5 * std::log(std::max(1, rows)); }

/// The fit of `joint`, one SE term, on those features alone, of which there is at least one.
Hyperparameters fit_relevant_features(const Fitter& fitter, const Structure& joint, const Observations& data);

}  // namespace dsml::engine
