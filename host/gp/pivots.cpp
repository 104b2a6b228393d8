#include "host/gp/pivots.hpp"

#include "host/gp/joint_covariance.hpp"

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
  JointCovariance joint(process_, shortlist);
  const std::vector<int> all = numeric::indices(shortlist.rows());
  std::vector<int> picked;
  while (points_.rows() + std::ssize(picked) < max_points_ && std::ssize(picked) < kShortlist / 2) {
    const int worst = std::ranges::max(all, {}, [&](int index) { return joint.variance(index); });
    if (!picked.empty() && joint.variance(worst) <= limit) break;
    joint.observe(worst, noise_variance_);
    picked.push_back(worst);
  }
  return shortlist.select_rows(picked);
}

}  // namespace dsml::engine
