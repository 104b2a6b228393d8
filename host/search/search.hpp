// Grows a design quickly until it looks good, lowers its cost for as long as it still does, then certifies it.
#pragma once

#include "host/search/design_editor.hpp"
#include "host/search/pace.hpp"
#include "host/search/state.hpp"

namespace dsml::engine {

/// The paper's M.
inline constexpr int kPaperSamples = 100;

enum class Aim : std::uint8_t {
  kCheapestDesign,
  /// For a caller that will measure Options::batch items and come back. Only the empty design is worth a certificate.
  /// Any other is a quick one that looks a little further, with the most valuable items first.
  kNextMeasurements,
};

struct SearchHooks {
  std::function<void(const SearchState&)> checkpoint{};
  /// True once time is short, which puts a certificate before a saving.
  std::function<bool()> hurried{};
};

class Search {
 public:
  Search(const Sampling& sampling, DesignSpace& space, DesignGoal goal, const Options& options, SearchState state = {},
         Aim aim = Aim::kCheapestDesign, SearchHooks hooks = {});

  /// If it throws Cancelled, `outcome` has the best so far.
  void run();
  [[nodiscard]] Outcome outcome() const;

 private:
  // The stages. Each depends on nothing but the state, so a resumed search goes the same way.
  void grow();
  void grow_as_in_paper();
  void cheapen();
  void certify_cheapest();
  void retry();

  void start_stage(const Design& design, Limit limit = {});
  /// A rough estimate can be lucky, so it does not keep a careful one out of SearchState::best.
  ScoredDesign score(const Design& design, const char* activity, Depth depth = Depth::kThorough);
  /// Polishes a design that may fail at most `reach` times as often as allowed. False if it does not.
  bool refine(const Design& design, double reach);
  /// Sets rivals against `leader`, for as long as they gain on it. False if none did.
  bool challenge(ScoredDesign& leader);
  Design improve(const std::vector<Design>& starts, Descent descent);
  /// Moves runs back from their limits until samples bear out their safety. Empty if they never do.
  Design make_safe(Design design);
  /// The same, and scores it again if it had to change. False if it cannot.
  bool secure(ScoredDesign& scored);
  bool raise_caution();
  /// After a smaller design has failed, the next attempt has less risk to spend, so it needs a design with more room.
  void strengthen(ScoredDesign& contender);
  /// After a failed test of safety. False if no safer design like it is still promising.
  bool retreat(ScoredDesign& contender);

  void conclude_growth(int count);
  void accept(const ScoredDesign& scored);
  void give_up_contender();
  void record_failure(int count);
  void stop(Ending obstacle);
  bool has_stopped_helping(std::size_t stages);
  bool is_confined();
  /// Estimated on first use, and again with more samples if `sure` and the first was inconclusive.
  const Ceiling& ceiling(bool sure = false);

  /// Where all items have one price, it counts them.
  [[nodiscard]] double cost(const Design& design) const;
  [[nodiscard]] std::optional<double> next_budget(double cost) const;
  [[nodiscard]] Limit limit_of(double budget, const Design& design) const;

  // Once the stages are over.
  /// The best safe design of each size, on the same samples, which the search has not seen.
  std::map<int, Assessment> assess_each_size();
  [[nodiscard]] Assessment assess_at_last(const Design& design, std::size_t sharers) const;
  [[nodiscard]] int choose_size(const std::map<int, Assessment>& sizes) const;
  void put_next_first();
  void weigh_items();

  [[nodiscard]] bool is_within(const ScoredDesign& scored, double factor) const {
    return scored.failure_rate() <= factor * goal_.delta;
  }
  [[nodiscard]] bool may_be_within(const ScoredDesign& scored, double factor) const;
  [[nodiscard]] bool is_hurried() const { return is_quick_ || (hooks_.hurried && hooks_.hurried()); }
  void report(const std::string& activity, int count, std::optional<double> probability = {}) const;

  DesignSpace& space_;
  DesignGoal goal_;
  const Options& options_;
  SearchState state_;
  bool is_quick_;
  SearchHooks hooks_;
  Judge judge_;
  Screen& screen_ = judge_.success;
  SampleSource& source_ = screen_.source;
  Pace pace_;
  DesignEditor editor_;
  Limit limit_;                                     ///< of the stage in hand
  std::array<std::optional<Ceiling>, 2> ceilings_;  ///< rough and sure
  Outcome outcome_;
};

}  // namespace dsml::engine
