// Decides, from fresh samples, whether a design succeeds with probability above 1 - delta.
//
// Each attempt has a share of the risk 1 - confidence, and all shares add up to that. An attempt goes
// on until its Evidence excludes a failure rate of delta, or is unlikely to.
#pragma once

#include <functional>

#include "host/worlds/sample_source.hpp"

namespace dsml::engine {

struct Target {
  double delta;  ///< that the samples must show: for low rank, a little less than the problem's
  double confidence;
  std::int64_t max_samples;  ///< of one attempt, counted as independent ones

  /// The highest failure rate that an attempt is likely to certify.
  [[nodiscard]] double certifiable_failure() const;
};

/// Cheap samples buy a finer margin, and so at times a point fewer.
Target make_target(const DesignGoal& goal, const Sampling& sampling, double effort);

/// A rough count of the operations of an attempt at a design that fails half as often as it may.
double typical_certificate_cost(const Target& target, const Sampling& sampling);

struct Verdict {
  bool certified;
  ScoredDesign scored;
  /// The level at which Clopper and Pearson's lower bound on its share is the one that holds over all looks.
  double risk = 0;
};

/// `screening` affects how soon it ends, not its risk.
Verdict certify(const Sampling& sampling, const Design& design, const Target& target, int attempt,
                numeric::Share screening, const std::function<void(const Tally&)>& on_look = {},
                const Tally* by_task = nullptr);

}  // namespace dsml::engine
