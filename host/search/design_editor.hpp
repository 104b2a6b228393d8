// The steps of the search that make new designs from one: add points, drop some, or put some elsewhere.
#pragma once

#include "host/search/proposals.hpp"

namespace dsml::search {

/// `samples` is always the fewest on which each design is tried.
class DesignEditor {
 public:
  DesignEditor(SampleSource& source, const Region& region, numeric::Random random)
      : source_(source), region_(region), random_(random) {}

  /// `trials` ways of adding `count` points where failing samples suggest.
  std::vector<Locations> extensions(const Locations& design, int count, int trials, std::int64_t samples);
  /// `trials` designs of `count` points, spread at random over where the tasks go wrong without any.
  std::vector<Locations> fresh_starts(int count, int trials, std::int64_t samples);
  [[nodiscard]] Locations without(const Locations& design, std::span<const int> points) const;

  /// The indices of the points, from the one that the loss would miss least.
  std::vector<int> rank_points(const Locations& design, std::int64_t samples);
  /// On one set of fresh samples.
  std::vector<double> losses(const std::vector<Locations>& designs, std::int64_t samples);
  /// The `count` designs with the lowest of those losses, the best first.
  std::vector<Locations> best_of(const std::vector<Locations>& designs, int count, std::int64_t samples);

  numeric::Random& random() { return random_; }

 private:
  SampleSource& source_;
  const Region& region_;
  numeric::Random random_;
};

}  // namespace dsml::search
