// A slow and obvious sampler to judge the fast ones by. It has its own covariance functions, walks
// syntax trees, and factors the whole covariance anew at every step. From the engine it takes only
// the parser, the data, the kernels' values, the measurements' variances, the random draws and the margins
// that scale the loss.
#pragma once

#include <vector>

#include "tests/support/helpers.hpp"

namespace dsml::test {

struct ReferenceSample {
  std::vector<std::vector<std::vector<double>>> states;  ///< by task, step and state
  std::vector<bool> succeeded;                           ///< by task
  double loss;
  /// By central differences, with g held at its posterior mean given all that the sample drew.
  /// Per Plan::coordinate_scales, as in a Tally.
  std::vector<double> gradient;
  std::vector<std::vector<std::vector<double>>> run_states{};
  std::vector<bool> safe{};  ///< by run
};

ReferenceSample reference_sample(const Engine& engine, const backend::Case& samples, std::uint64_t seed,
                                 std::int64_t index, bool with_gradient);

/// Checks a back end's totals for the request's first case, gradient included, against the reference's.
testing::AssertionResult matches_reference(const Engine& engine, const backend::Request& request, std::uint64_t seed,
                                           const backend::Tally& tally);

}  // namespace dsml::test
