// The steps of the search that make new designs from one: add points, drop some, or put some elsewhere.
#pragma once

#include "host/search/design_space.hpp"

namespace dsml::engine {

/// `samples` is always the fewest on which each design is tried.
class DesignEditor {
 public:
  DesignEditor(SampleSource& source, DesignSpace& space, numeric::Random random)
      : source_(source), space_(space), random_(random) {}

  /// `trials` ways of adding `count` points where failing samples suggest. None if the space has nothing to add.
  std::vector<Design> extensions(const Design& design, int count, int trials, std::int64_t samples);
  /// `trials` designs of `count` points, spread at random over where the tasks go wrong without any.
  std::vector<Design> fresh_starts(int count, int trials, std::int64_t samples);
  /// Up to `trials` designs that cost at most `budget` and have at most `most` items. Half keep what they can of
  /// `design`, and the others start afresh.
  std::vector<Design> within_budget(const Design& design, double budget, int most, int trials, std::int64_t samples);

  /// The indices of the points, from the one that the loss would miss least.
  std::vector<int> rank_points(const Design& design, std::int64_t samples);
  /// On one set of fresh samples.
  std::vector<double> losses(const std::vector<Design>& designs, std::int64_t samples);
  /// The `count` designs with the lowest of those losses, the best first.
  std::vector<Design> best_of(const std::vector<Design>& designs, int count, std::int64_t samples);

  numeric::Random& random() { return random_; }

 private:
  Picker make_picker(const Design& design, const Spots& spots, int choices);
  Spots trouble(const Design& design, std::int64_t samples);
  /// Drops items in the order of `ranking`, from its place `first` on, until the rest can be made affordable.
  [[nodiscard]] Design cut_down(const Design& design, const std::vector<int>& ranking, int first, double budget) const;

  SampleSource& source_;
  DesignSpace& space_;
  numeric::Random random_;
};

}  // namespace dsml::engine
