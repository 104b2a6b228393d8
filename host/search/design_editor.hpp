// The steps of the search that make new designs from one: add points, drop some, or put some elsewhere.
#pragma once

#include "host/search/proposals.hpp"

namespace dsml::engine {

/// `samples` is always the fewest on which each design is tried.
class DesignEditor {
 public:
  DesignEditor(SampleSource& source, DesignSpace& space, numeric::Random random)
      : source_(source), space_(space), random_(random) {}

  /// `trials` ways of adding `count` points where failing samples suggest. None if the space has nothing to add.
  std::vector<Locations> extensions(const Locations& design, int count, int trials, std::int64_t samples);
  /// `trials` designs of `count` points, spread at random over where the tasks go wrong without any.
  std::vector<Locations> fresh_starts(int count, int trials, std::int64_t samples);
  /// Up to `trials` designs that cost at most `budget` and have at most `most` items. Half keep what they can of
  /// `design`, and the others start afresh.
  std::vector<Locations> within_budget(const Locations& design, double budget, int most, int trials,
                                       std::int64_t samples);
  [[nodiscard]] Locations without(const Locations& design, std::span<const int> points) const;

  /// The indices of the points, from the one that the loss would miss least.
  std::vector<int> rank_points(const Locations& design, std::int64_t samples);
  /// On one set of fresh samples.
  std::vector<double> losses(const std::vector<Locations>& designs, std::int64_t samples);
  /// The `count` designs with the lowest of those losses, the best first.
  std::vector<Locations> best_of(const std::vector<Locations>& designs, int count, std::int64_t samples);

  numeric::Random& random() { return random_; }

 private:
  Spots trouble(const Locations& design, std::int64_t samples);
  /// Drops items in the order of `ranking`, from its place `first` on, until the rest can be made affordable.
  [[nodiscard]] Locations cut_down(const Locations& design, const std::vector<int>& ranking, int first,
                                   double budget) const;

  SampleSource& source_;
  DesignSpace& space_;
  numeric::Random random_;
};

}  // namespace dsml::engine
