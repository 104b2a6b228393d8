#include "host/numeric/statistics.hpp"

#include <algorithm>
#include <boost/math/special_functions/beta.hpp>
#include <boost/math/special_functions/erf.hpp>
#include <numbers>
#include <numeric>

namespace dsml::numeric {

double quantile(std::vector<double> values, double level) {
  const double position = level * static_cast<double>(values.size() - 1);
  const auto below = values.begin() + static_cast<std::ptrdiff_t>(position);
  std::ranges::nth_element(values, below);
  if (below + 1 == values.end()) return *below;
  return std::lerp(*below, *std::min_element(below + 1, values.end()), position - std::floor(position));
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

double lower_bound(std::int64_t successes, std::int64_t samples, double risk) {
  if (successes == 0) return 0;
  return boost::math::ibeta_inv(static_cast<double>(successes), static_cast<double>(samples - successes + 1), risk);
}

double upper_bound(std::int64_t successes, std::int64_t samples, double risk) {
  return 1 - lower_bound(samples - successes, samples, risk);
}

double risk_of_lower_bound(std::int64_t successes, std::int64_t samples, double bound) {
  if (successes == 0) return 0;
  return boost::math::ibeta(static_cast<double>(successes), static_cast<double>(samples - successes + 1), bound);
}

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
