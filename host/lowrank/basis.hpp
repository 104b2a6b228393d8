// Builds the low-rank sampler's basis from pilot rollouts, and measures its error.
#pragma once

#include <memory>

#include "dsml/results.hpp"
#include "host/backend/cpu/backend.hpp"

namespace dsml::lowrank {

using backend::Basis;
using backend::Locations;
using backend::Plan;

/// The variance of g that a low-rank step may neglect, as a share of the noise variance.
inline constexpr double kLowRankTolerance = 0.01;

struct BasisOptions {
  double tolerance = kLowRankTolerance;
  int max_points = 768;  ///< for each GP; steps that it leaves uncovered are drawn exactly
  /// Makes each draw of g exactly its expansion in the basis, and tells the controller all of it.
  bool known_to_controller = false;
};

std::shared_ptr<const Basis> build_basis(backend::CpuBackend& pilot, const Locations& design,
                                         const BasisOptions& options);

/// Calls `visit` for the rollouts with g at its posterior mean, no noise and central initial states.
void trace_nominal(backend::CpuBackend& pilot, const backend::CpuBackend::Visitor& visit);

/// The variance that low-rank steps neglect, over the noise variance, on rollouts that had no part in the basis.
VarianceError measure_error(backend::CpuBackend& pilot, const Locations& design,
                            const std::shared_ptr<const Basis>& basis);

}  // namespace dsml::lowrank
