#include "host/gp/inducing.hpp"

#include <numeric>

#include "host/gp/pivots.hpp"
#include "host/numeric/banded.hpp"
#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

using numeric::Matrix;

constexpr int kMaxInducingPoints = 600;
/// Of the noise variance. Many rows average the noise away, so this is tighter than the sampler's.
constexpr double kTolerance = 1e-4;
constexpr int kChunk = 1024;
/// In a log with more rows than this, no single row has much say in its own prediction.
constexpr int kMostProbes = 20'000;
constexpr int kParts = 8;
constexpr double kRidge = 1e-10;

/// The log's information about g at the inducing points.
struct Information {
  Matrix precision;
  Matrix weighted_targets;
  double constant = 0;            ///< the part of the likelihood that g does not touch
  std::vector<double> leftovers;  ///< variance that the inducing points leave at each row
};

/// Adds the rows from `first` on, as far as one chunk goes. `leftovers` start as the prior variances.
void add_chunk(const Process& inducing, const Observations& data, int first, std::vector<double>& leftovers,
               Information& information) {
  const Observations chunk = data.stretch(first, kChunk);
  Matrix weights = inducing.whiten(chunk.points);
  std::vector<double> variances;
  for (int row = 0; row < chunk.rows(); ++row) {
    const std::span<const double> column = weights.column(row);
    double& leftover = leftovers[first + row];
    leftover = std::max(0.0, leftover - std::inner_product(column.begin(), column.end(), column.begin(), 0.0));
    variances.push_back(inducing.noise_variance + leftover);
  }
  // Interpolation weights are of order one, so their sums of squares stay well conditioned.
  numeric::solve_lower_transposed(inducing.factor, weights);
  const Matrix noise = chunk.noise.factor_with(variances);
  Matrix targets = Matrix::from_rows(chunk.targets, chunk.rows());
  numeric::solve_band(noise, weights);
  numeric::solve_band(noise, targets);
  for (int row = 0; row < chunk.rows(); ++row) {
    const double target = targets(0, row);
    information.constant += std::log(noise(row, 0)) + (0.5 * target * target) + (0.5 * std::log(2 * kernels::kPi));
    for (int point = 0; point < weights.rows(); ++point)
      information.weighted_targets(point, 0) += weights(point, row) * target;
  }
  numeric::add_row_gram(1, weights, information.precision);
}

/// The parts are fixed, so that the sums have the same bits on any number of threads.
Information gather(const Process& inducing, const Observations& data, const numeric::Threads& threads) {
  const int size = inducing.data.rows();
  const int count = data.rows() > kMostProbes ? kParts : 1;
  std::vector<Information> parts(count, {Matrix(size, size), Matrix(size, 1), 0, {}});
  std::vector<double> leftovers = inducing.kernel.variances(data.points);
  for (int first = 0; first < data.rows(); first += count * kChunk) {
    threads.for_each(std::min(count, (data.rows() - first + kChunk - 1) / kChunk),
                     [&](std::int64_t part, int /*worker*/) {
                       add_chunk(inducing, data, first + (static_cast<int>(part) * kChunk), leftovers, parts[part]);
                     });
  }
  Information& total = parts[0];
  for (const Information& part : std::span(parts).subspan(1)) {
    total.constant += part.constant;
    for (int point = 0; point < size; ++point) {
      total.weighted_targets(point, 0) += part.weighted_targets(point, 0);
      for (int other = point; other < size; ++other) total.precision(other, point) += part.precision(other, point);
    }
  }
  total.leftovers = std::move(leftovers);
  return std::move(total);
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
  const double floor = kNoiseFloor * prior_scale(kernel, data.points);
  prior.least_variance = floor * floor;
  prior.noise_variance = std::max(prior.noise_variance, prior.least_variance);
  const double jitter = std::max(0.1 * kTolerance * prior.noise_variance, prior.least_variance);
  PivotSet pivots(prior, jitter, kMaxInducingPoints);
  // Below any prior variance, so that there is at least one pivot.
  pivots.cover(choose_probes(data.points), std::min(10 * jitter, std::ranges::max(kernel.variances(data.points)) / 2));

  Summary summary{pivots.process(), 0, {}, {}};
  Process& process = summary.process;
  Information information = gather(process, data, threads);
  const int size = process.data.rows();
  Matrix& root = information.precision;
  for (int row = 0; row < size; ++row) root(row, row) *= 1 + kRidge;
  if (!numeric::cholesky(root)) throw Error("the inducing points of the data are degenerate");
  Matrix& targets = information.weighted_targets;
  numeric::solve_lower(root, targets);
  summary.nlml = information.constant - (0.5 * size * std::log(2 * kernels::kPi));
  for (int row = 0; row < size; ++row) {
    summary.nlml += std::log(root(row, row)) - (0.5 * targets(row, 0) * targets(row, 0));
  }
  numeric::solve_lower_transposed(root, targets);

  Matrix covariance = numeric::inverse_from_factor(root);
  numeric::add_row_gram(1, process.factor, covariance);
  if (!numeric::cholesky(covariance)) throw Error("the inducing points of the data are degenerate");
  process.factor = std::move(covariance);
  process.data.targets.assign(targets.column(0).begin(), targets.column(0).end());
  numeric::solve_lower(process.factor, targets);
  process.innovations = targets;
  summary.nlml += process.negative_log_likelihood();

  const Marginals fitted = data.rows() <= kMostProbes ? process.predict(data.points)
                                                      : Marginals{process.means(data.points), information.leftovers};
  Matrix residuals(1, data.rows());
  std::vector<double> variances;
  for (int row = 0; row < data.rows(); ++row) {
    residuals(0, row) = data.targets[row] - fitted.mean[row];
    variances.push_back(std::max(process.noise_variance + (2 * information.leftovers[row]) - fitted.variance[row],
                                 0.01 * process.noise_variance));
  }
  numeric::solve_band(data.noise.factor_with(variances), residuals);
  summary.residuals = residuals.row(0);
  summary.error = {numeric::mean(information.leftovers) / process.noise_variance,
                   std::ranges::max(information.leftovers) / process.noise_variance};
  return summary;
}

}  // namespace dsml::engine
