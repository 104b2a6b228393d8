// Quantiles, exact binomial bounds, and the host's seeded random choices.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "kernels/random.hpp"

namespace dsml::numeric {

/// By linear interpolation; `values` is not empty.
double quantile(std::vector<double> values, double level);

/// The central 95% of a normal reaches this many standard deviations.
inline constexpr double kCentralReach = 1.959963984540054;

/// The least of `values` that at most a share `risk` of them exceed; `values` is not empty.
double upper_level(std::vector<double> values, double risk);

double mean(std::span<const double> values);
double standard_deviation(std::span<const double> values);

/// `logarithms` is not empty.
double log_sum_exp(std::span<const double> logarithms);

/// Successes among samples, which count as fewer if they are not independent.
struct Share {
  std::int64_t successes;
  std::int64_t samples;
  double dependence = 1;  ///< how many samples are worth one independent one
};

/// Clopper and Pearson's bounds: each is wrong with probability at most `risk`.
double lower_bound(Share share, double risk);
double upper_bound(Share share, double risk);

/// The `risk` at which lower_bound is `bound`.
double risk_of_lower_bound(Share share, double bound);

/// The value that a standard normal exceeds with probability `risk`.
double normal_threshold(double risk);
/// Its inverse.
double normal_tail(double threshold);

/// 0, 1, ..., count - 1.
std::vector<int> indices(int count);

/// The same numbers with every standard library, which <random>'s distributions do not promise.
class Random {
 public:
  Random(std::uint64_t seed, std::uint64_t sequence)
      : draws_{seed, kernels::sample_number(kernels::Stream::kHost, sequence)} {}

  double uniform() { return draws_.uniform(kernels::Purpose::kChoice, 0, used_++, 0); }
  double normal() { return draws_.normal(kernels::Purpose::kChoice, 0, used_++, 0); }
  int below(int count) { return static_cast<int>(uniform() * count); }
  /// Up to `count` different numbers below `limit`, in random order.
  std::vector<int> choose(int count, int limit);

 private:
  kernels::Draws draws_;
  int used_ = 0;
};

}  // namespace dsml::numeric
