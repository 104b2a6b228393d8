// How near a run comes to breaking each of its `require`, as a smooth function of its parameters.
//
// A run's controller knows no other run, so its risk is its own affair. That risk is too small to count in a few
// samples, so this extrapolates from their spread. It only guides the search: the Judge counts.
#pragma once

#include <map>

#include "host/worlds/sample_source.hpp"

namespace dsml::engine {

class RunMargins {
 public:
  RunMargins(const Sampling& sampling, double risk) : source_(sampling.of_safety(), risk) {}

  /// For each constraint, the value of h that the run passes with about the probability `hazard`. The last entry is
  /// above 0 if it diverges more often than that. The samples are the same in every call, but there are more
  /// of them once `caution` shows that the first few have missed a tail.
  const std::vector<double>& excesses(const Item& run, double hazard, int caution);

  /// From a few samples, which could miss a long tail.
  bool is_far_from_limits(const Item& run);

 private:
  std::map<Item, bool> glanced_;
  SampleSource source_;
  std::map<std::pair<Item, double>, std::vector<double>> known_;
};

}  // namespace dsml::engine
