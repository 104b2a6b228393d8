#include "host/search/evidence.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace dsml::search {
namespace {

constexpr int kAlternatives = 48;
/// Screening lets lucky estimates through, and may have used another sampler.
constexpr double kTrustInEarlier = 0.7;
/// Spread evenly over all rates, in case the earlier samples mislead.
constexpr double kEvenWeight = 0.05;
constexpr int kHalvings = 100;

double log_likelihood(double rate, Trials trials) {
  return (static_cast<double>(trials.failures) * std::log(rate)) +
         (static_cast<double>(trials.samples - trials.failures) * std::log1p(-rate));
}

double log_sum_exp(const std::vector<double>& logarithms) {
  const double peak = std::ranges::max(logarithms);
  double sum = 0;
  for (const double logarithm : logarithms) sum += std::exp(logarithm - peak);
  return peak + std::log(sum);
}

}  // namespace

Evidence::Evidence(double delta, double least_gap, Trials earlier) {
  // The cells narrow towards delta and yet weigh the same: there, a nat costs the most samples.
  const double last_edge = least_gap / delta;
  const auto edge = [&](int index) { return std::pow(last_edge, static_cast<double>(index) / kAlternatives); };
  std::vector<double> widths;
  std::vector<double> beliefs;
  for (int index = 0; index < kAlternatives; ++index) {
    const double share = 1 - std::midpoint(edge(index), edge(index + 1));
    alternatives_.push_back({share, 0});
    widths.push_back((edge(index) - edge(index + 1)) / (1 - last_edge));
    beliefs.push_back(kTrustInEarlier * log_likelihood(share * delta, earlier));
  }
  const double total = log_sum_exp(beliefs);
  for (int index = 0; index < kAlternatives; ++index) {
    alternatives_[index].log_weight = std::log(std::lerp(std::exp(beliefs[index] - total), widths[index], kEvenWeight));
  }
}

double Evidence::against(double rate, Trials trials) const {
  std::vector<double> terms;
  terms.reserve(alternatives_.size());
  for (const Alternative& other : alternatives_) {
    terms.push_back(other.log_weight + log_likelihood(other.share * rate, trials));
  }
  return log_sum_exp(terms) - log_likelihood(rate, trials);
}

double Evidence::highest_rate(Trials trials, double risk) const {
  double possible = 0;
  double excluded = 1;
  for (int round = 0; round < kHalvings; ++round) {
    const double rate = std::midpoint(possible, excluded);
    if (rate == possible || rate == excluded) break;
    (against(rate, trials) >= -std::log(risk) ? excluded : possible) = rate;
  }
  return excluded;
}

}  // namespace dsml::search
