// Whether chains agree, judged by what their kernels predict and not by hyperparameters, of which
// many different sets predict the same.
#pragma once

#include "host/gp/process.hpp"

namespace dsml::engine {

/// What one kernel says of g + w at some fixed points.
Marginals forecast(const Process& process, const Matrix& probes);

struct Mixing {
  double disagreement;  ///< Gelman and Rubin's R-hat, the largest over the forecasts; 1 if the chains agree
  int thinning;         ///< the sweeps after which a chain has all but forgotten its forecasts
};

/// `forecasts` has, for each chain, one after each sweep.
Mixing measure_mixing(const std::vector<std::vector<Marginals>>& forecasts);

}  // namespace dsml::engine
