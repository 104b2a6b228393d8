// Decides, from fresh samples, whether a design succeeds with probability above 1 - delta.
//
// Each attempt has a share of the risk 1 - confidence, and all shares add up to that. An attempt goes
// on until its Evidence excludes a failure rate of delta, or is unlikely to.
#pragma once

#include <functional>

#include "host/backend/backend.hpp"
#include "host/search/evidence.hpp"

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

inline Trials trials_of(const backend::Tally& tally) { return {tally.samples() - tally.successes(), tally.samples()}; }

struct Verdict {
  bool certified;
  backend::Tally tally;
  /// The level at which Clopper and Pearson's lower bound on `tally` is the one that holds over all looks.
  double risk;
};

/// `request` gives the design and the sampler. `screening` affects how soon it ends, not its risk.
Verdict certify(backend::Backend& backend, backend::Case request, const Target& target, int attempt, Trials screening,
                const std::function<void(const backend::Tally&)>& on_look = {});

}  // namespace dsml::search
