// Decides whether a design will do: first by screening, which is cheap and spends none of the risk, then by
// certificate.
//
// A design is certified only if the safety of its runs is too. If either claim is false, that claim's own test must
// have erred, so each test may take the whole risk of its attempt.
#pragma once

#include "host/certify/certificate.hpp"

namespace dsml::engine {

struct Assessment {
  Verdict success;                  ///< certified only if the runs' safety is too
  std::optional<Verdict> safety{};  ///< where it had samples of its own

  [[nodiscard]] bool is_unsafe() const { return safety && !safety->certified; }
};

/// An estimate on samples that no search has seen. It certifies nothing.
Assessment assess(const Sampling& sampling, const Design& design, std::int64_t samples,
                  const std::function<void(const Progress&)>& progress);

enum class Depth : std::uint8_t { kRough, kThorough };

/// One Question, its target, and the samples that screen for it.
struct Screen {
  Screen(const Sampling& sampling, const DesignGoal& goal, double effort, std::uint64_t& next_sample)
      : target(make_target(goal, sampling, effort)), source(sampling, goal.delta, &next_sample) {}

  /// Draws fresh samples until the answer is settled or, for a rough one, a few failures are due.
  ScoredDesign score(const Design& design, Depth depth = Depth::kThorough);
  /// True if it is fairly clear on which side of the target the design is, or more samples cost too much.
  [[nodiscard]] bool is_settled(const ScoredDesign& scored) const;
  [[nodiscard]] bool is_smoothed() const { return source.worlds() != nullptr && source.sampling().plants.varies(); }
  [[nodiscard]] double promising_failure() const;
  /// For a design like one whose certificate failed, and so showed how many failures the screening misses.
  double promising_failure_after(const ScoredDesign& refuted);
  [[nodiscard]] bool is_promising(const ScoredDesign& scored) const;

  Target target;
  SampleSource source;
};

struct Judge {
  Judge(const Sampling& sampling, const DesignGoal& goal, double effort, std::uint64_t& next_sample);

  /// Calls `on_start` if there is anything to screen.
  bool looks_safe(const Design& design, const std::function<void()>& on_start);
  Assessment certify(const ScoredDesign& screened, int attempt, const std::function<void(const Tally&)>& on_look = {});

  Screen success;
  Screen safety;
};

}  // namespace dsml::engine
