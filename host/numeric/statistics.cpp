#include "host/numeric/statistics.hpp"

#include <algorithm>
#include <boost/math/special_functions/beta.hpp>
#include <boost/math/special_functions/erf.hpp>
#include <numbers>
#include <numeric>

namespace dsml::numeric {
namespace {

double worth(Share share, std::int64_t count) { return static_cast<double>(count) / share.dependence; }

}  // namespace

double quantile(std::vector<double> values, double level) {
  const double position = level * static_cast<double>(values.size() - 1);
  const auto below = values.begin() + static_cast<std::ptrdiff_t>(position);
  std::ranges::nth_element(values, below);
  if (below + 1 == values.end()) return *below;
  return std::lerp(*below, *std::min_element(below + 1, values.end()), position - std::floor(position));
}

double upper_level(std::vector<double> values, double risk) {
  const auto above = static_cast<std::ptrdiff_t>(risk * static_cast<double>(values.size()));
  const auto level = values.end() - 1 - std::min(above, std::ssize(values) - 1);
  std::ranges::nth_element(values, level);
  return *level;
}

double mean(std::span<const double> values) {
  return values.empty() ? 0 : std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

double standard_deviation(std::span<const double> values) {
  const double centre = mean(values);
  double sum = 0;
  for (const double value : values) sum += (value - centre) * (value - centre);
  return values.empty() ? 0 : std::sqrt(sum / static_cast<double>(values.size()));
}

double log_sum_exp(std::span<const double> logarithms) {
  const double peak = std::ranges::max(logarithms);
  double sum = 0;
  for (const double logarithm : logarithms) sum += std::exp(logarithm - peak);
  return peak + std::log(sum);
}

double lower_bound(Share share, double risk) {
  if (share.successes == 0) return 0;
  return boost::math::ibeta_inv(worth(share, share.successes), worth(share, share.samples - share.successes) + 1, risk);
}

double upper_bound(Share share, double risk) {
  return 1 - lower_bound({share.samples - share.successes, share.samples, share.dependence}, risk);
}

double risk_of_lower_bound(Share share, double bound) {
  if (share.successes == 0) return 0;
  return boost::math::ibeta(worth(share, share.successes), worth(share, share.samples - share.successes) + 1, bound);
}

double normal_tail(double threshold) { return std::erfc(threshold / std::numbers::sqrt2) / 2; }

double normal_threshold(double risk) { return std::numbers::sqrt2 * boost::math::erfc_inv(2 * risk); }

std::vector<int> indices(int count) {
  std::vector<int> all(count);
  std::iota(all.begin(), all.end(), 0);
  return all;
}

std::vector<int> Random::choose(int count, int limit) {
  std::vector<int> chosen = indices(limit);
  count = std::min(count, limit);
  for (int index = 0; index < count; ++index) std::swap(chosen[index], chosen[index + below(limit - index)]);
  chosen.resize(count);
  return chosen;
}

}  // namespace dsml::numeric
