// What a user should know of a fit by the filter.
#pragma once

#include "host/inference/filtering/filter_fit.hpp"
#include "host/inference/filtering/log_filter.hpp"
#include "host/inference/plausible/ensemble.hpp"

namespace dsml::engine {

/// The intervals are over all the plausible `plants`.
std::vector<ParameterEstimate> estimate_parameters(const Plant& plant, const FilterSetup& belief,
                                                   const Ensemble& plants, const numeric::Threads& threads);

/// The variance that the doubt about the coordinates gives to something with these `slopes` along them.
double variance_through(const Matrix& covariance, const double* slopes);

/// Collects the hidden states' paths from a run of a filter with FilterUse::kSlopes.
class HiddenPaths {
 public:
  HiddenPaths(const Plant& plant, const LogFilter& filter, const Matrix& covariance, int steps);

  void operator()(LogFilter::Place place, const LogFilter::Filter& filter);

  std::vector<HiddenPath> paths;

 private:
  const LogFilter& filter_;
  const Matrix& covariance_;
  std::vector<int> states_;
  int stride_;
  int seen_ = 0;
};

struct Findings {
  Findings(const Plant& plant, const Dataset& dataset, const FilterFit& fit, const FilterSetup& belief);

  std::vector<std::optional<ModelChecks>> checks;  ///< of each sensor
  std::vector<int> readings;
  double nlml = 0;  ///< of all readings, by Laplace's method
  std::vector<HiddenPath> hidden;
  std::vector<std::string> warnings;
  std::vector<std::string> notes;
};

}  // namespace dsml::engine
