#include "host/gp/inducing.hpp"

#include <numeric>

#include "host/gp/pivots.hpp"
#include "host/gp/site_values.hpp"
#include "host/numeric/banded.hpp"
#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

constexpr int kMaxInducingPoints = 600;
/// Of the noise variance. Many rows average the noise away, so this is tighter than the sampler's.
constexpr double kTolerance = 1e-4;

/// In a log with more rows than this, no single row has much say in its own prediction.
constexpr int kMostProbes = 20'000;

/// `leftovers` start as the rows' prior variances, and end as what the inducing points leave of them.
SiteRows interpolate(const Process& inducing, const Observations& stretch, double* leftovers) {
  SiteRows rows{inducing.whiten(stretch.points), stretch.targets, {}};
  for (int row = 0; row < stretch.rows(); ++row) {
    const std::span<const double> column = rows.weights.column(row);
    leftovers[row] =
        std::max(0.0, leftovers[row] - std::inner_product(column.begin(), column.end(), column.begin(), 0.0));
    rows.variances.push_back(inducing.noise_variance + leftovers[row]);
  }
  // Interpolation weights are of order one, so their sums of squares stay well conditioned.
  numeric::solve_lower_transposed(inducing.factor, rows.weights);
  return rows;
}

/// Of a very long log, a random part, and the rows at which each feature is least and greatest.
Matrix choose_probes(const Matrix& points) {
  if (points.rows() <= kMostProbes) return points;
  std::vector<int> rows = numeric::Random(0, 0).choose(kMostProbes, points.rows());
  for (int feature = 0; feature < points.columns(); ++feature) {
    const std::span<const double> column = points.column(feature);
    const auto [low, high] = std::ranges::minmax_element(column);
    rows.insert(rows.end(), {static_cast<int>(low - column.begin()), static_cast<int>(high - column.begin())});
  }
  return points.select_rows(rows);
}

}  // namespace

Summary summarise(const Kernel& kernel, double noise_std, const Observations& data, const numeric::Threads& threads) {
  Process prior = Process::condition(kernel, noise_std, {Matrix(0, kernel.features), {}});
  prior.least_variance = least_noise_variance(kernel, data.points);
  prior.noise_variance = std::max(prior.noise_variance, prior.least_variance);
  const double jitter = std::max(0.1 * kTolerance * prior.noise_variance, prior.least_variance);
  PivotSet pivots(prior, jitter, kMaxInducingPoints);
  // Below any prior variance, so that there is at least one pivot.
  pivots.cover(choose_probes(data.points), std::min(10 * jitter, std::ranges::max(kernel.variances(data.points)) / 2));

  Summary summary{pivots.process(), 0, {}, {}};
  Process& process = summary.process;
  std::vector<double> leftovers = kernel.variances(data.points);
  auto [values, covariance, misfit] = estimate_site_values(
      data, process.data.rows(),
      [&](const Observations& stretch, int first) { return interpolate(process, stretch, &leftovers[first]); },
      threads);
  numeric::add_row_gram(1, process.factor, covariance);
  if (!numeric::cholesky(covariance)) throw Error("the inducing points of the data are degenerate");
  process.factor = std::move(covariance);
  process.data.targets.assign(values.column(0).begin(), values.column(0).end());
  numeric::solve_lower(process.factor, values);
  process.innovations = values;
  summary.nlml = misfit + process.negative_log_likelihood();

  const Marginals fitted =
      data.rows() <= kMostProbes ? process.predict(data.points) : Marginals{process.means(data.points), leftovers};
  Matrix residuals(1, data.rows());
  std::vector<double> variances;
  for (int row = 0; row < data.rows(); ++row) {
    residuals(0, row) = data.targets[row] - fitted.mean[row];
    variances.push_back(
        std::max(process.noise_variance + (2 * leftovers[row]) - fitted.variance[row], 0.01 * process.noise_variance));
  }
  numeric::solve_band(data.noise.factor_with(variances), residuals);
  summary.residuals = residuals.row(0);
  summary.error = {numeric::mean(leftovers) / process.noise_variance,
                   std::ranges::max(leftovers) / process.noise_variance};
  return summary;
}

}  // namespace dsml::engine
