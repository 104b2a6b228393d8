// The outer loop: grow N quickly until a design looks good, race populations for fewer points, then certify.
// Where items differ in cost, a falling budget takes the place of a falling N.
#pragma once

#include <functional>

#include "host/certify/judge.hpp"
#include "host/search/design_editor.hpp"
#include "host/search/diagnosis.hpp"
#include "host/search/pace.hpp"
#include "host/search/state.hpp"

namespace dsml::engine {

/// Failure rates in multiples of delta: below the first a polish can pay for a design that has hardly climbed,
/// and below the second more work can for one that has.
inline constexpr double kWorthAPolish = 8;
inline constexpr double kWorthRivals = 3;

/// The paper's M.
inline constexpr int kPaperSamples = 100;

struct SelectorHooks {
  std::function<void(const Progress&)> progress{};
  std::function<void(const SearchState&)> checkpoint{};
  /// True once time is short, which puts a certificate before saving a point.
  std::function<bool()> hurried{};
  /// For a caller that will measure a little and come back: only the empty design is worth a certificate,
  /// and any other is merely a plan, which need be neither polished nor small.
  bool plans_only = false;
};

class Selector {
 public:
  Selector(const Sampling& sampling, DesignSpace& space, DesignGoal goal, const Options& options, SearchState& state,
           SelectorHooks hooks);

  /// Works on `state` until its phase is kDone. If it throws Cancelled, `state` has the best so far.
  void run();

  /// Estimated on first use, and again with more samples if `sure` and the first was inconclusive.
  const Ceiling& ceiling(bool sure = false);

  /// The indices of the points, from the one that the loss would miss least.
  std::vector<int> rank(const Design& design);

  /// The probability without each point, on common samples.
  std::vector<ScoredDesign> leave_each_out(const Design& design);

  /// Moves runs back from their limits until samples bear out their safety. Empty if they never do.
  Design make_safe(Design design);

 private:
  void take_over(const Design& design);
  void grow();
  void grow_as_in_paper();
  void shrink();
  void certify_smallest();
  void retry();

  void start_stage(const Design& design);
  ScoredDesign judge(const Design& design, const char* activity, Depth depth);
  /// Polishes a design that may fail at most `reach` times as often as allowed. False if it does not.
  bool refine(const Design& design, double reach);
  /// Races rivals against the best design of `count` points, for as long as they gain on it. False if none did.
  bool challenge(int count);
  std::vector<Design> rivals(const Design& design);
  Design race(const std::vector<Design>& starts, const Ascent& ascent);

  // In selector_costs.cpp.
  [[nodiscard]] bool is_priced() const { return safety_ || !space_.pricing().is_flat(); }
  void cheapen();
  /// The best that it finds from `design`, polished if that may pay.
  std::optional<ScoredDesign> search_within(const Design& design, double budget);
  void accept_cheaper(const ScoredDesign& found);
  void fall_back(int count);

  // In selector_safety.cpp.
  /// False if it is at its highest.
  bool raise_caution();
  /// Makes the best design of `count` runs safe, and scores it again if it had to change. False if it cannot.
  bool secure(int count);

  [[nodiscard]] bool is_confined();
  void stop_confined();

  void give_up_certificate(int count);
  void conclude_growth(int count);
  void accept(int count);
  void record_failure(int count);
  [[nodiscard]] bool has_stopped_helping(std::size_t stages);
  [[nodiscard]] bool is_within(const ScoredDesign& scored, double factor) const;
  [[nodiscard]] bool may_be_within(const ScoredDesign& scored, double factor) const;
  [[nodiscard]] bool is_hurried() const { return hooks_.plans_only || (hooks_.hurried && hooks_.hurried()); }
  [[nodiscard]] int points(const Design& design) const { return design.size(); }
  void report(const char* activity, int count, std::optional<double> probability = {}) const;

  DesignSpace& space_;
  DesignGoal goal_;
  const Options& options_;
  SearchState& state_;
  SelectorHooks hooks_;
  Judge judge_;
  SampleSource& source_ = judge_.success.source;
  DesignEditor editor_;
  const Target& target_ = judge_.success.target;
  Pace pace_;
  bool safety_ = space_.traits().is_risky;
  std::optional<Ceiling> ceiling_;
  std::optional<Ceiling> sure_ceiling_;
};

}  // namespace dsml::engine
