// Decides, from fresh samples, whether a design succeeds with probability above 1 - delta.
//
// Attempt k may be wrong with probability (1 - confidence) / ((k + 1)(k + 2)), which sums to
// 1 - confidence over k = 0, 1, ... An attempt splits its share evenly over looks whose sample
// counts are fixed before it starts, and each look takes an exact binomial bound.
#pragma once

#include <functional>

#include "host/backend/backend.hpp"

namespace dsml::search {

struct Target {
  double delta;
  double confidence;
  std::int64_t max_samples;  ///< of one attempt

  /// The highest failure rate that an attempt is likely to certify.
  [[nodiscard]] double certifiable_failure() const;
};

/// `cost` is sample_cost: cheap samples buy a finer margin, and so at times a point fewer.
Target make_target(const DesignGoal& goal, double cost, double effort);

struct Verdict {
  bool certified;
  backend::Tally tally;
  double risk;  ///< of the last look's bounds
};

/// `request` gives the design and the sampler. `expected_failure` only places the looks.
Verdict certify(backend::Backend& backend, backend::Request request, const Target& target, int attempt,
                double expected_failure, const std::function<void(const backend::Tally&)>& on_look = {});

}  // namespace dsml::search
