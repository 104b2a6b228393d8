// How many of a round's samples each rank takes. Cores that others use too, or that run hot, are not
// equally fast, and every round waits for the slowest.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

namespace dsml::backend {

/// All ranks keep one and tell it the same, so they agree without a further message.
class LoadBalancer {
 public:
  explicit LoadBalancer(int ranks) : speeds_(ranks, 1.0) {}

  /// The first of `count` samples that `rank` takes; `count` itself for one past the last rank.
  [[nodiscard]] std::int64_t boundary(std::int64_t count, int rank) const;

  /// Learns from the time that each rank took over its share of `count`.
  void record(std::int64_t count, std::span<const std::int64_t> microseconds);

 private:
  std::vector<double> speeds_;  ///< with a mean of about 1
};

}  // namespace dsml::backend
