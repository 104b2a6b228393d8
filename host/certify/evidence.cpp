#include "host/certify/evidence.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace dsml::engine {
namespace {

constexpr int kAlternatives = 48;
/// Screening lets lucky estimates through, and may have used another sampler.
constexpr double kTrustInEarlier = 0.7;
/// Spread evenly over all rates, in case the earlier samples mislead.
constexpr double kEvenWeight = 0.05;
constexpr double kLeastKeptShare = 0.1;
constexpr int kHalvings = 100;

double log_likelihood(double rate, const Trials& trials) {
  return (static_cast<double>(trials.failures) * std::log(rate)) +
         (static_cast<double>(trials.samples - trials.failures) * std::log1p(-rate));
}

/// The logarithm of the ratio of `share * rate` to `rate`.
double log_ratio(double share, double rate, const Trials& trials) {
  if (trials.group_size == 1) return log_likelihood(share * rate, trials) - log_likelihood(rate, trials);
  const auto of_group = [&](double fraction) { return std::log1p((1 - share) * (rate - fraction) / (1 - rate)); };
  std::int64_t clean = trials.samples / trials.group_size;
  double sum = 0;
  for (const auto& [failures, groups] : trials.failing_groups) {
    sum += static_cast<double>(groups) * of_group(static_cast<double>(failures) / trials.group_size);
    clean -= groups;
  }
  return sum + (static_cast<double>(clean) * of_group(0));
}

}  // namespace

void Trials::add(std::int64_t more_failures, std::int64_t more_samples) {
  failures += more_failures;
  samples += more_samples;
  if (group_size > 1 && more_failures > 0) ++failing_groups[static_cast<int>(more_failures)];
}

numeric::Share Trials::share() const {
  if (group_size == 1 || samples == 0) return {samples - failures, samples};
  // Half a group that always fails and half a one that never does stand for what has not been seen.
  const double groups = std::ceil(static_cast<double>(samples) / group_size) + 1;
  double mean = 0.5 / groups;
  double mean_square = mean;
  for (const auto& [count, frequency] : failing_groups) {
    const double fraction = static_cast<double>(count) / group_size;
    mean += static_cast<double>(frequency) * fraction / groups;
    mean_square += static_cast<double>(frequency) * fraction * fraction / groups;
  }
  const double variance_share = (mean_square - (mean * mean)) / (mean * (1 - mean));
  return {samples - failures, samples,
          std::max(1.0, static_cast<double>(std::min<std::int64_t>(group_size, samples)) * variance_share)};
}

Evidence::Evidence(double delta, double least_gap, const Trials& earlier, double variance_share) {
  // The cells narrow towards delta and yet weigh the same: there, a nat costs the most samples.
  const double last_edge = least_gap / delta;
  const auto edge = [&](int index) { return std::pow(last_edge, static_cast<double>(index) / kAlternatives); };
  std::vector<double> widths;
  std::vector<double> beliefs;
  for (int index = 0; index < kAlternatives; ++index) {
    const double share = 1 - std::midpoint(edge(index), edge(index + 1));
    // A group varies less than one sample, so more can be staked on it. Not all, since it may fail whole.
    const double for_groups =
        std::max(kLeastKeptShare, share * variance_share / (1 - share + (share * variance_share)));
    alternatives_.push_back({variance_share == 1 ? share : for_groups, 0});
    widths.push_back((edge(index) - edge(index + 1)) / (1 - last_edge));
    beliefs.push_back(kTrustInEarlier * log_likelihood(share * delta, earlier));
  }
  const double total = numeric::log_sum_exp(beliefs);
  for (int index = 0; index < kAlternatives; ++index) {
    alternatives_[index].log_weight = std::log(std::lerp(std::exp(beliefs[index] - total), widths[index], kEvenWeight));
  }
}

double Evidence::against(double rate, const Trials& trials) const {
  std::vector<double> terms;
  terms.reserve(alternatives_.size());
  for (const Alternative& other : alternatives_) {
    terms.push_back(other.log_weight + log_ratio(other.share, rate, trials));
  }
  return numeric::log_sum_exp(terms);
}

double Evidence::highest_rate(const Trials& trials, double risk) const {
  double possible = 0;
  double excluded = 1;
  for (int round = 0; round < kHalvings; ++round) {
    const double rate = std::midpoint(possible, excluded);
    if (rate == possible || rate == excluded) break;
    (against(rate, trials) >= -std::log(risk) ? excluded : possible) = rate;
  }
  return excluded;
}

}  // namespace dsml::engine
