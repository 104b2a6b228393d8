// Counts how often a design's runs all keep their `require`, on samples that leave out the tasks.
//
// A design is certified only if its safety is too. If either claim is false, that claim's own test must have erred,
// so each test may take the whole risk of its attempt.
#pragma once

#include "host/certify/screening.hpp"

namespace dsml::engine {

class SafetyJudge {
 public:
  SafetyJudge(const Sampling& sampling, DesignGoal goal, double effort, std::uint64_t& next_sample)
      : target_(make_target(with_risk_as_delta(std::move(goal)), sampling.of_runs(), effort)),
        source_(sampling.of_runs(), target_.delta, next_sample) {}

  /// Spends none of the risk.
  bool looks_safe(const Locations& design) {
    return design.empty() || is_promising(screen(source_, design, target_), target_);
  }

  Verdict certify(const Locations& design, int attempt) {
    const ScoredDesign rough = screen(source_, design, target_, ScreeningDepth::kRough);
    return engine::certify(source_.sampling(), design, target_, attempt, rough.share());
  }

 private:
  static DesignGoal with_risk_as_delta(DesignGoal goal) {
    goal.delta = goal.risk.value_or(goal.delta);
    return goal;
  }

  Target target_;
  SampleSource source_;
};

}  // namespace dsml::engine
