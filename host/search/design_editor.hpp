// The steps of the search that make new designs from one: add items, drop some, or put some elsewhere.
#pragma once

#include "host/search/design_space.hpp"
#include "host/search/pace.hpp"

namespace dsml::engine {

/// From this size on, items are added and moved several at a time.
inline constexpr int kManyItems = 8;

/// What a design may cost, and how many items it may have.
struct Limit {
  double budget = INFINITY;
  int most = std::numeric_limits<int>::max();
};

/// `samples` is always the fewest on which each design is tried.
class DesignEditor {
 public:
  DesignEditor(SampleSource& source, DesignSpace& space, const Pace& pace, numeric::Random random)
      : source_(source), space_(space), pace_(pace), random_(random) {}

  [[nodiscard]] bool is_within(const Design& design, Limit limit) const {
    return design.size() <= limit.most && space_.pricing().total(design) <= limit.budget && space_.has_room_for(design);
  }

  /// Up to `trials` ways of adding items where failing samples suggest, for as long as the limit allows.
  std::vector<Design> extensions(const Design& design, Limit limit, int trials, std::int64_t samples);
  /// Designs within the limit that keep what they can of one beyond it.
  std::vector<Design> cheaper(const Design& design, Limit limit);
  /// Each moves items of little use elsewhere, but for a quarter that start afresh.
  std::vector<Design> rivals(const Design& design, Limit limit);

  /// The places of the items, from the one that the loss would miss least.
  std::vector<int> rank(const Design& design);
  /// On one set of fresh samples.
  std::vector<double> losses(const std::vector<Design>& designs, std::int64_t samples);
  double loss_ratio(const Design& design, const Design& other, std::int64_t samples);
  /// The `count` designs with the lowest of those losses, the best first.
  std::vector<Design> best_of(const std::vector<Design>& designs, int count, std::int64_t samples);

  numeric::Random& random() { return random_; }

 private:
  Spots trouble(const Design& design, std::int64_t samples);
  /// Trials differ in how much they mind an item's cost.
  [[nodiscard]] Design filled(Design design, Picker& picker, Limit limit, int trial) const;
  /// Spread at random over where the tasks go wrong without any items.
  std::vector<Design> fresh_starts(Limit limit, int trials);
  /// On the candidates, without those that are then beyond the limit, or that are just `start`.
  [[nodiscard]] std::vector<Design> snapped(std::vector<Design> designs, Limit limit, const Design& start = {}) const;

  SampleSource& source_;
  DesignSpace& space_;
  const Pace& pace_;
  numeric::Random random_;
};

}  // namespace dsml::engine
