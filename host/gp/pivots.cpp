#include "host/gp/pivots.hpp"

#include "host/numeric/simd.hpp"

namespace dsml::engine {
namespace {

/// Pivoting within random shortlists keeps the work in cache and in matrix products.
constexpr int kShortlist = 256;

}  // namespace

std::vector<int> PivotSet::cover(const Matrix& probes, double limit) {
  std::vector<int> open = numeric::indices(probes.rows());
  while (true) {
    const std::vector<double> variances = process_.predict(probes.select_rows(open)).variance;
    std::vector<int> still_open;
    for (std::size_t index = 0; index < open.size(); ++index) {
      if (variances[index] > limit) still_open.push_back(static_cast<int>(index));
    }
    // The worst probe is always on the list, so that a lone far point is not the one left out.
    std::vector<int> shortlist = random_.choose(kShortlist, static_cast<int>(still_open.size()));
    for (int& index : shortlist) index = open[still_open[index]];
    if (!shortlist.empty()) shortlist.push_back(open[std::ranges::max_element(variances) - variances.begin()]);
    for (int& index : still_open) index = open[index];
    open = std::move(still_open);
    if (open.empty() || points_.rows() >= max_points_) return open;

    const Matrix pivots = pick(probes.select_rows(shortlist), limit);
    process_ = process_.observing(pivots, noise_variance_);
    points_ = points_.stacked_on(pivots);
  }
}

Matrix PivotSet::pick(const Matrix& shortlist, double limit) const {
  const int size = shortlist.rows();
  Matrix joint = process_.covariance(shortlist);
  for (int first = 0; first < size; ++first) {
    for (int second = first + 1; second < size; ++second) joint(first, second) = joint(second, first);
  }
  const auto variance = [&](int index) { return std::max(0.0, joint(index, index)); };
  std::vector<int> picked;
  while (points_.rows() + std::ssize(picked) < max_points_ && std::ssize(picked) < kShortlist / 2) {
    const int worst = std::ranges::max(numeric::indices(size), {}, variance);
    if (!picked.empty() && variance(worst) <= limit) break;
    const Matrix observed = Matrix::from_column(joint.column(worst));
    const double total = variance(worst) + noise_variance_;
    for (int other = 0; other < size; ++other) {
      numeric::simd_algebra().add_scaled(-observed(other, 0) / total, observed.data(), size, &joint(0, other));
    }
    picked.push_back(worst);
  }
  return shortlist.select_rows(picked);
}

}  // namespace dsml::engine
