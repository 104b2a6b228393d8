#include "host/inference/plausible/band.hpp"

#include <boost/math/tools/roots.hpp>

namespace dsml::engine {
namespace {

constexpr double kTail = 0.025;
constexpr int kBandChunk = 128;
constexpr int kQuantileBits = 24;

/// The value that a mixture of normals lies beyond, in the direction of `sign`, with probability kTail.
double mixture_bound(const std::vector<Marginals>& parts, int point, double sign) {
  const double reach = numeric::normal_threshold(kTail);
  std::vector<double> bounds;
  bounds.reserve(parts.size());
  for (const Marginals& part : parts) {
    bounds.push_back((sign * part.mean[point]) + (reach * std::sqrt(part.variance[point])));
  }
  const auto surplus = [&](double value) {
    double beyond = 0;
    for (const Marginals& part : parts) {
      const double deviation = std::sqrt(std::max(part.variance[point], 1e-300));
      beyond += numeric::normal_tail((value - (sign * part.mean[point])) / deviation);
    }
    return (beyond / static_cast<double>(parts.size())) - kTail;
  };
  const auto [low, high] = std::ranges::minmax(bounds);
  const bool is_bracketed = low < high && surplus(low) > 0 && surplus(high) < 0;
  if (!is_bracketed) return sign * high;
  // In shares of the bracket, so that the tolerance does not depend on g's offset.
  std::uintmax_t iterations = 50;
  const auto share = boost::math::tools::toms748_solve(
      [&, from = low, to = high](double part) { return surplus(std::lerp(from, to, part)); }, 0.0, 1.0,
      boost::math::tools::eps_tolerance<double>(kQuantileBits), iterations);
  return sign * std::lerp(low, high, share.second);
}

}  // namespace

BandFinder::BandFinder(const PlausibleKernels* kernels, const Processes& fixed, int draws, numeric::Threads threads)
    : by_gp_(fixed.size()), threads_(std::move(threads)) {
  for (std::size_t gp = 0; gp < fixed.size(); ++gp) {
    by_gp_[gp] = {fixed[gp]};
    if (kernels == nullptr) continue;
    const std::optional<KernelPosterior>& posterior = kernels->posteriors[gp];
    if (!posterior) continue;
    const std::vector<Position>& observed = posterior->observed();
    const std::int64_t count = std::min<std::int64_t>(draws, std::ssize(observed));
    by_gp_[gp].resize(count);
    threads_.for_each(count, [&](std::int64_t index, int /*worker*/) {
      by_gp_[gp][index] = posterior->condition(observed[index * std::ssize(observed) / count]);
    });
  }
}

Band BandFinder::at(int gp, const Matrix& points) const {
  Band band{std::vector<double>(points.rows()), std::vector<double>(points.rows())};
  const std::vector<int> all = numeric::indices(points.rows());
  threads_.for_each((points.rows() + kBandChunk - 1) / kBandChunk, [&](std::int64_t chunk, int /*worker*/) {
    const auto first = static_cast<int>(chunk * kBandChunk);
    const Matrix some = points.select_rows(std::span(all).subspan(first, std::min(kBandChunk, points.rows() - first)));
    std::vector<Marginals> parts;
    for (const auto& process : by_gp_[gp]) parts.push_back(process->predict(some));
    for (int point = 0; point < some.rows(); ++point) {
      band.lower[first + point] = mixture_bound(parts, point, -1);
      band.upper[first + point] = mixture_bound(parts, point, 1);
    }
  });
  return band;
}

}  // namespace dsml::engine
