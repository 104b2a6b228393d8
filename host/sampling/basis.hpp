// Builds the low-rank sampler's basis from pilot rollouts, and measures its error.
#pragma once

#include <memory>
#include <optional>

#include "dsml/results.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {

struct BasisOptions {
  /// The variance of g that a step may neglect, as a share of the noise variance. Without one, all steps
  /// together keep within the bound of overstatement.hpp.
  std::optional<double> loose_tolerance{};
  int max_points = 768;  ///< for each GP; steps that it leaves uncovered are drawn exactly
  /// Makes each draw of g exactly its expansion in the basis, and tells the controller all of it.
  bool known_to_controller = false;
  Processes plant{};  ///< as in backend::Case
};

std::shared_ptr<const Basis> build_basis(Simulator& pilot, const Design& design, const BasisOptions& options);

/// The same points under other kernels, for the search. What they leave of g there is drawn as noise.
std::shared_ptr<const Basis> adapt_basis(const Plan& plan, Basis basis, const Processes& plant);

/// The variance that low-rank steps neglect, over the noise variance, on rollouts that had no part in the basis.
VarianceError measure_error(Simulator& pilot, backend::Case samples);

}  // namespace dsml::engine
