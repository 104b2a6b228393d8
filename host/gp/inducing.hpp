// Sums a large log up in a few inducing points that stand for all its rows.
#pragma once

#include "dsml/results.hpp"
#include "host/gp/process.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

struct Summary {
  /// Its rows are pseudo-measurements with correlated noise that carry the same information as the log.
  Process process;
  double nlml;
  VarianceError error;
  std::vector<double> residuals;  ///< leave-one-out, in standard deviations
};

/// Whatever variance the inducing points leave at a row is added to that row's noise (FITC), so
/// the approximation makes the model less sure of a row, not more.
Summary summarise(const Kernel& kernel, double noise_std, const Observations& data,
                  const numeric::Threads& threads = {});

}  // namespace dsml::engine
