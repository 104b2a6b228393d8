#include "host/inference/plausible/ensemble.hpp"

#include <boost/math/tools/roots.hpp>
#include <numeric>

namespace dsml::engine {
namespace {

/// After this many kernels a chain forks from its warm state again, so that any kernel is soon reached.
constexpr std::int64_t kBlockDraws = 256;
constexpr unsigned kPartShift = 40;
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

double Ensemble::kernel_cost() const {
  double cost = evidence ? 5 * std::pow(evidence->pull.rows(), 3) : 0;
  for (const auto& entry : chains) cost += entry.second->kernel_cost();
  return cost;
}

std::int64_t Ensemble::kernel_bytes() const {
  std::int64_t bytes = evidence ? 2 * std::int64_t{sizeof(double)} * evidence->pull.rows() * evidence->pull.rows() : 0;
  for (const auto& entry : chains) bytes += entry.second->kernel_bytes();
  return bytes;
}

Processes Ensemble::mixture(int gp, int count, const numeric::Threads& threads) const {
  if (!chains.contains(gp)) return {fixed[gp]};
  const std::vector<Position>& observed = chains.at(gp)->observed();
  Processes parts(std::min<std::size_t>(count, observed.size()));
  threads.for_each(std::ssize(parts), [&](std::int64_t index, int /*worker*/) {
    parts[index] = chains.at(gp)->condition(observed[index * observed.size() / parts.size()]);
  });
  return parts;
}

Bounds central_range(const std::vector<Marginals>& parts, int point) {
  return {mixture_bound(parts, point, -1), mixture_bound(parts, point, 1)};
}

std::vector<Bounds> central_band(const Processes& mixture, const Matrix& points, const numeric::Threads& threads) {
  std::vector<Bounds> band(points.rows());
  const std::vector<int> all = numeric::indices(points.rows());
  threads.for_each((points.rows() + kBandChunk - 1) / kBandChunk, [&](std::int64_t chunk, int /*worker*/) {
    const auto first = static_cast<int>(chunk * kBandChunk);
    const Matrix some = points.select_rows(std::span(all).subspan(first, std::min(kBandChunk, points.rows() - first)));
    std::vector<Marginals> parts;
    for (const auto& process : mixture) parts.push_back(process->predict(some));
    for (int point = 0; point < some.rows(); ++point) band[first + point] = central_range(parts, point);
  });
  return band;
}

KernelStream::KernelStream(Ensemble ensemble, kernels::Stream purpose, std::uint64_t part)
    : ensemble_(std::move(ensemble)),
      first_draw_(kernels::sample_number(purpose, part << kPartShift)),
      takes_observed_(purpose == kernels::Stream::kSearch && part == 0) {
  for (const auto& [gp, posterior] : ensemble_.chains) {
    const auto chains = static_cast<int>(posterior->warm_states().size());
    for (int chain = 0; chain < chains; ++chain) strands_.push_back({posterior.get(), gp, chain, chains});
  }
}

const Position& KernelStream::position(Strand& strand, std::int64_t number) const {
  std::int64_t turn = number / strand.chains;
  if (takes_observed_) {
    const std::vector<Position>& observed = strand.posterior->observed();
    const std::int64_t sweeps = std::ssize(observed) / strand.chains;
    // Any stride that shares no factor with the sweeps visits them all, and this one keeps neighbours apart.
    std::int64_t stride = (3 * sweeps / 8) + 1;
    while (std::gcd(stride, sweeps) != 1) ++stride;
    if (turn < sweeps) return observed[(strand.chain * sweeps) + (turn * stride % sweeps)];
    turn -= sweeps;
  }
  if (strand.block != turn / kBlockDraws) strand.drawn.clear();
  strand.block = turn / kBlockDraws;
  while (std::ssize(strand.drawn) <= turn % kBlockDraws) {
    const std::int64_t next =
        (((strand.block * kBlockDraws) + std::ssize(strand.drawn)) * strand.chains) + strand.chain;
    const bool is_first = strand.drawn.empty();
    const ChainState& state = is_first ? strand.posterior->warm_states()[strand.chain] : strand.drawn.back();
    strand.drawn.push_back(strand.posterior->advance(state, first_draw_ + next, is_first));
  }
  return strand.drawn[turn % kBlockDraws].position;
}

std::vector<Processes> KernelStream::draw(std::int64_t first, int count, const numeric::Threads& threads) {
  std::vector<Processes> drawn(count, ensemble_.fixed);
  threads.for_each(std::ssize(strands_), [&](std::int64_t index, int /*worker*/) {
    Strand& strand = strands_[index];
    const std::int64_t ahead = (strand.chain - (first % strand.chains) + strand.chains) % strand.chains;
    for (std::int64_t place = ahead; place < count; place += strand.chains) {
      drawn[place][strand.gp] = strand.posterior->condition(position(strand, first + place));
    }
  });
  threads.for_each(ensemble_.evidence ? count : 0,
                   [&](std::int64_t place, int /*worker*/) { drawn[place] = ensemble_.evidence->join(drawn[place]); });
  return drawn;
}

}  // namespace dsml::engine
