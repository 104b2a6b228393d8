#include "host/logs/angles.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

/// A wrap is a step of most of a period that, less the period, is no more than this many times the larger others.
constexpr double kOrdinaryFactor = 3;
constexpr double kRangeSlack = 1.05;

int count_wraps(std::span<const double> before, std::span<const double> after, double period) {
  std::vector<double> ordinary;
  std::vector<double> jumps;
  double low = INFINITY;
  double high = -INFINITY;
  for (std::size_t row = 0; row < before.size(); ++row) {
    const double size = std::fabs(after[row] - before[row]);
    if (std::isnan(size)) continue;
    (size > period / 2 ? jumps : ordinary).push_back(std::fabs(std::remainder(size, period)));
    low = std::min(low, after[row]);
    high = std::max(high, after[row]);
  }
  if (jumps.empty() || jumps.size() > ordinary.size() || high - low > kRangeSlack * period) return 0;
  const double limit = std::min(period / 4, kOrdinaryFactor * numeric::quantile(ordinary, 0.95));
  return numeric::quantile(jumps, 0.5) <= limit ? static_cast<int>(jumps.size()) : 0;
}

}  // namespace

void unwrap(std::span<double> values, double period) {
  double last = NAN;
  for (double& value : values) {
    if (std::isnan(value)) continue;
    if (!std::isnan(last)) value -= period * std::round((value - last) / period);
    last = value;
  }
}

std::optional<std::string> warn_of_wrapping(const std::string& state, const std::string& file,
                                            std::span<const double> before, std::span<const double> after) {
  for (const bool is_degrees : {false, true}) {
    const int wraps = count_wraps(before, after, is_degrees ? 360 : 2 * std::numbers::pi);
    if (wraps == 0) continue;
    return fmt::format(
        "{}: {} has {} jump(s) of about {}, as an angle has where it wraps, and they count as motion. Try: period = {} "
        "for this state.",
        state, file, wraps, is_degrees ? "360" : "2 pi", is_degrees ? "360" : "6.283185307");
  }
  return std::nullopt;
}

}  // namespace dsml::engine
