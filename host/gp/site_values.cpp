#include "host/gp/site_values.hpp"

#include "dsml/error.hpp"
#include "host/numeric/banded.hpp"
#include "host/numeric/dense.hpp"
#include "host/numeric/simd.hpp"

namespace dsml::engine {
namespace {

using numeric::Matrix;

constexpr int kStretch = 1024;
/// A longer log is summed in parts. They are fixed, so that the sums have the same bits on any number of threads.
constexpr int kMostUndivided = 20'000;
constexpr int kParts = 8;
constexpr double kRidge = 1e-10;

struct NormalEquations {
  Matrix precision;
  Matrix weighted_targets;
  double misfit = 0;

  void add(SiteRows rows, const AddedNoise& noise) {
    const Matrix root = noise.factor_with(rows.variances);
    Matrix targets = Matrix::from_rows(rows.targets, rows.weights.columns());
    numeric::solve_band(root, rows.weights);
    numeric::solve_band(root, targets);
    for (int row = 0; row < targets.columns(); ++row) {
      const double target = targets(0, row);
      misfit += std::log(root(row, 0)) + (0.5 * target * target) + (0.5 * std::log(2 * kernels::kPi));
      for (int site = 0; site < precision.rows(); ++site) weighted_targets(site, 0) += rows.weights(site, row) * target;
    }
    numeric::add_row_gram(1, rows.weights, precision);
  }
};

}  // namespace

SiteValues estimate_site_values(const Observations& data, int sites,
                                const std::function<SiteRows(const Observations&, int)>& explain,
                                const numeric::Threads& threads) {
  const int count = data.rows() > kMostUndivided ? kParts : 1;
  std::vector<NormalEquations> parts(count, {Matrix(sites, sites), Matrix(sites, 1)});
  threads.for_each(count, [&](std::int64_t part, int /*worker*/) {
    for (int first = static_cast<int>(part) * kStretch; first < data.rows(); first += count * kStretch) {
      const Observations stretch = data.stretch(first, kStretch);
      parts[part].add(explain(stretch, first), stretch.noise);
    }
  });
  auto& [root, values, misfit] = parts[0];
  for (const NormalEquations& part : std::span(parts).subspan(1)) {
    numeric::simd_algebra().add_scaled(1, part.precision.data(), sites * sites, root.data());
    numeric::simd_algebra().add_scaled(1, part.weighted_targets.data(), sites, values.data());
    misfit += part.misfit;
  }

  for (int site = 0; site < sites; ++site) root(site, site) *= 1 + kRidge;
  if (!numeric::cholesky(root)) throw Error("the sites that sum up the data are degenerate");
  numeric::solve_lower(root, values);
  misfit -= 0.5 * sites * std::log(2 * kernels::kPi);
  for (int site = 0; site < sites; ++site)
    misfit += std::log(root(site, site)) - (0.5 * values(site, 0) * values(site, 0));
  numeric::solve_lower_transposed(root, values);
  return {values, numeric::inverse_from_factor(root), misfit};
}

}  // namespace dsml::engine
