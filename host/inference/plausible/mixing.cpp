#include "host/inference/plausible/mixing.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

/// Differences of this size matter to no result: in the logarithm of a standard deviation, and in a
/// mean over the standard deviation.
constexpr double kHarmlessLogRatio = 0.15;
constexpr double kHarmlessShift = 0.5;
constexpr double kForgotten = 0.25;
constexpr int kMostThinning = 8;

/// One statistic: for each chain, its value after each sweep, in units of what is harmless.
using Statistic = std::vector<std::vector<double>>;

double disagreement(const Statistic& series) {
  std::vector<double> means;
  double within = 0;
  for (const std::vector<double>& chain : series) {
    // Halves that differ show a chain that still drifts.
    for (const auto half : {std::span(chain).first(chain.size() / 2), std::span(chain).last(chain.size() / 2)}) {
      means.push_back(numeric::mean(half));
      within += std::pow(numeric::standard_deviation(half), 2) / static_cast<double>(2 * series.size());
    }
  }
  return std::sqrt(1 + (std::pow(numeric::standard_deviation(means), 2) / (within + 1)));
}

double autocorrelation(const Statistic& series, std::size_t lag) {
  std::vector<double> all;
  std::vector<double> squared_changes;
  for (const std::vector<double>& chain : series) {
    all.insert(all.end(), chain.begin(), chain.end());
    for (std::size_t sweep = lag; sweep < chain.size(); ++sweep) {
      squared_changes.push_back(std::pow(chain[sweep] - chain[sweep - lag], 2));
    }
  }
  const double variance = std::pow(numeric::standard_deviation(all), 2);
  return (variance - (numeric::mean(squared_changes) / 2)) / (variance + 1);
}

std::vector<Statistic> statistics(const std::vector<std::vector<Marginals>>& forecasts) {
  std::vector<Statistic> all;
  for (std::size_t probe = 0; probe < forecasts[0][0].mean.size(); ++probe) {
    std::vector<double> variances;
    Statistic means;
    Statistic spreads;
    for (const std::vector<Marginals>& chain : forecasts) {
      means.emplace_back();
      spreads.emplace_back();
      for (const Marginals& each : chain) {
        variances.push_back(each.variance[probe]);
        means.back().push_back(each.mean[probe]);
        spreads.back().push_back(std::log(each.variance[probe]) / 2 / kHarmlessLogRatio);
      }
    }
    const double unit = kHarmlessShift * std::sqrt(numeric::quantile(variances, 0.5));
    for (std::vector<double>& chain : means) {
      for (double& mean : chain) mean /= unit;
    }
    all.insert(all.end(), {means, spreads});
  }
  return all;
}

}  // namespace

Marginals forecast(const Process& process, const Matrix& probes) {
  Marginals prediction = process.predict(probes);
  for (double& variance : prediction.variance) variance += process.noise_variance;
  return prediction;
}

Mixing measure_mixing(const std::vector<std::vector<Marginals>>& forecasts) {
  const std::vector<Statistic> all = statistics(forecasts);
  Mixing mixing{1, 1};
  for (const Statistic& series : all) mixing.disagreement = std::max(mixing.disagreement, disagreement(series));
  const auto remembered = [&] {
    std::vector<double> correlations;
    correlations.reserve(all.size());
    for (const Statistic& series : all) correlations.push_back(autocorrelation(series, mixing.thinning));
    return numeric::quantile(correlations, 0.75);
  };
  while (mixing.thinning < kMostThinning && remembered() > kForgotten) ++mixing.thinning;
  return mixing;
}

}  // namespace dsml::engine
