// Makes a log's observations allow for the noise of its sensors, and fits the sizes that are left open.
//
// Under sensor noise v, a step's residual is w + v(t+1) - A v(t), with A the slope of the whole step. So consecutive
// residuals are correlated, with each other and with the features. A needs g, and g needs that covariance, so the
// two are fitted in turn.
#pragma once

#include "host/logs/dataset.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

/// Without sensors, it gives `dataset` as it is.
Dataset allow_for_sensors(const Plant& plant, Dataset dataset, std::uint64_t seed, const numeric::Threads& threads);

}  // namespace dsml::engine
