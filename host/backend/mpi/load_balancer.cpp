#include "host/backend/mpi/load_balancer.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "host/numeric/statistics.hpp"

namespace dsml::backend {
namespace {

/// Less than this says more about set-up and rounding than about speed.
constexpr std::int64_t kLeastMicroseconds = 20'000;
constexpr std::int64_t kLeastSamples = 8;
/// The weight of the last round.
constexpr double kResponse = 0.7;
/// A rank that once stalled must get enough samples to show that it has recovered.
constexpr double kLeastSpeed = 0.1;

}  // namespace

std::int64_t LoadBalancer::boundary(std::int64_t count, int rank) const {
  const double before = std::accumulate(speeds_.begin(), speeds_.begin() + rank, 0.0);
  return std::llround(static_cast<double>(count) * (before / std::accumulate(speeds_.begin(), speeds_.end(), 0.0)));
}

void LoadBalancer::record(std::int64_t count, std::span<const std::int64_t> microseconds) {
  if (std::ranges::max(microseconds) < kLeastMicroseconds) return;
  const double total = std::accumulate(speeds_.begin(), speeds_.end(), 0.0);
  std::vector<double> measured;
  measured.reserve(speeds_.size());
  for (std::size_t rank = 0; rank < speeds_.size(); ++rank) {
    const double samples = static_cast<double>(count) * speeds_[rank] / total;
    if (samples < kLeastSamples) return;
    measured.push_back(samples / static_cast<double>(1 + microseconds[rank]));
  }
  const double mean = numeric::mean(measured);
  for (std::size_t rank = 0; rank < speeds_.size(); ++rank) {
    speeds_[rank] = std::max(kLeastSpeed, std::lerp(speeds_[rank], measured[rank] / mean, kResponse));
  }
}

}  // namespace dsml::backend
