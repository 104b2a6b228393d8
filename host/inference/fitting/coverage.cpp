#include "host/inference/fitting/coverage.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/numeric/dense.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

using numeric::Matrix;

/// The share of a feature's variance that the others leave unexplained.
constexpr double kLeastOwnShare = 0.02;
/// A feature with less weight than this in explaining another is not named.
constexpr double kLeastWeight = 0.1;
constexpr int kSpareRows = 5;
/// Far is more than this share of the range, and more than this many of the log's own wider gaps.
constexpr double kFarShare = 0.15;
constexpr double kFarGaps = 2;
constexpr int kMostCompared = 200;

Matrix standardised(Matrix points) {
  for (int feature = 0; feature < points.columns(); ++feature) {
    const double centre = numeric::mean(points.column(feature));
    const double spread = numeric::standard_deviation(points.column(feature));
    for (double& value : points.column(feature))
      value = spread > 1e-14 * std::fabs(centre) ? (value - centre) / spread : 0;
  }
  return points;
}

}  // namespace

std::optional<std::string> find_entangled_features(const std::vector<std::string>& features, const Matrix& points) {
  const int count = points.columns();
  if (count < 2 || points.rows() < count + kSpareRows) return std::nullopt;
  Matrix correlations(count, count);
  numeric::add_column_gram(1.0 / points.rows(), standardised(points), correlations);
  for (int feature = 0; feature < count; ++feature) correlations(feature, feature) = 1 + 1e-9;
  if (!numeric::cholesky(correlations)) return std::nullopt;

  // A diagonal entry of the inverse is one over that share, and its row holds the regression's weights.
  const Matrix inverse = numeric::inverse_from_factor(correlations);
  const int worst =
      std::ranges::max(numeric::indices(count), {}, [&](int feature) { return inverse(feature, feature); });
  if (inverse(worst, worst) * kLeastOwnShare < 1) return std::nullopt;
  std::vector<std::string> names;
  for (int feature = 0; feature < count; ++feature) {
    const double weight = inverse(std::max(feature, worst), std::min(feature, worst)) / inverse(worst, worst);
    if (std::fabs(weight) >= kLeastWeight) names.push_back(features[feature]);
  }
  return fmt::format("{} and {}", fmt::join(names.begin(), names.end() - 1, ", "), names.back());
}

std::optional<int> find_uncovered_row(const Matrix& points, const Matrix& path) {
  if (points.rows() == 0 || path.rows() == 0) return std::nullopt;
  const Matrix both = points.stacked_on(path);
  std::vector<double> scales;
  for (int feature = 0; feature < both.columns(); ++feature) {
    const auto [low, high] = std::ranges::minmax(both.column(feature));
    scales.push_back(high > low ? 1 / (high - low) : 0);
  }
  const auto gap = [&](int from) {
    double nearest = 1;
    for (int row = 0; row < points.rows(); ++row) {
      double distance = row == from ? 1 : 0;
      for (int feature = 0; feature < both.columns() && distance < nearest; ++feature) {
        distance = std::max(distance, std::fabs(points(row, feature) - both(from, feature)) * scales[feature]);
      }
      nearest = std::min(nearest, distance);
    }
    return nearest;
  };
  numeric::Random random(0, 0);
  std::vector<double> own_gaps;
  for (const int row : random.choose(kMostCompared, points.rows()))
    own_gaps.push_back(points.rows() > 1 ? gap(row) : 0);
  double furthest = std::max(kFarShare, kFarGaps * numeric::quantile(own_gaps, 0.8));
  std::optional<int> found;
  for (const int row : random.choose(kMostCompared, path.rows())) {
    const double distance = gap(points.rows() + row);
    if (distance <= furthest) continue;
    furthest = distance;
    found = row;
  }
  return found;
}

}  // namespace dsml::engine
