// Maximises the marginal likelihood of one kernel structure, with NLopt's L-BFGS.
#pragma once

#include "host/inference/fitting/free_parameters.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

/// The most rows in one covariance matrix. A larger log is fitted in blocks, then summed up in
/// inducing points.
inline constexpr int kMaxExactRows = 1000;

/// Starts and kernel choices are tried on this many rows.
inline constexpr int kTrialRows = 200;

struct Optimum {
  Hyperparameters values;
  double nlml;
};

/// What the fits of one state have in common.
struct Fitter {
  DataScales scales;
  std::uint64_t seed;
  numeric::Threads threads;

  /// At most `count` rows, in their order.
  [[nodiscard]] Observations subset(const Observations& data, int count) const;

  /// The best of `starts` runs. One starts from whatever terms of `hint` match.
  [[nodiscard]] Optimum search(const Structure& structure, const Observations& data, int starts,
                               const Hyperparameters* hint = nullptr) const;

  /// Carries an optimum found on kTrialRows rows over to all the data.
  [[nodiscard]] Hyperparameters refine(const Structure& structure, const Observations& data,
                                       Hyperparameters values) const;
};

}  // namespace dsml::engine
