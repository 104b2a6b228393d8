#include "host/inference/plausible/kernel_stream.hpp"

namespace dsml::engine {
namespace {

/// After this many kernels a chain forks from its warm state again, so that any kernel is soon reached.
constexpr std::int64_t kBlockDraws = 256;
constexpr unsigned kPartShift = 40;

}  // namespace

double PlausibleKernels::kernel_cost() const {
  double cost = 0;
  for (const auto& posterior : posteriors) cost += posterior ? posterior->kernel_cost() : 0;
  return cost;
}

std::int64_t PlausibleKernels::kernel_bytes() const {
  std::int64_t bytes = 0;
  for (const auto& posterior : posteriors) bytes += posterior ? posterior->kernel_bytes() : 0;
  return bytes;
}

KernelStream::KernelStream(const PlausibleKernels& kernels, kernels::Stream purpose, std::uint64_t part)
    : kernels_(kernels), first_draw_(kernels::sample_number(purpose, part << kPartShift)) {
  for (int gp = 0; gp < std::ssize(kernels.posteriors); ++gp) {
    const std::optional<KernelPosterior>& posterior = kernels.posteriors[gp];
    if (!posterior) continue;
    const auto chains = static_cast<int>(posterior->warm_states().size());
    for (int chain = 0; chain < chains; ++chain) strands_.push_back({&*posterior, gp, chain, chains});
  }
}

const Position& KernelStream::position(Strand& strand, std::int64_t number) const {
  const std::int64_t turn = number / strand.chains;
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
  std::vector<Processes> drawn(count, kernels_.fixed);
  threads.for_each(std::ssize(strands_), [&](std::int64_t index, int /*worker*/) {
    Strand& strand = strands_[index];
    const std::int64_t ahead = (strand.chain - (first % strand.chains) + strand.chains) % strand.chains;
    for (std::int64_t place = ahead; place < count; place += strand.chains) {
      drawn[place][strand.gp] = strand.posterior->condition(position(strand, first + place));
    }
  });
  return drawn;
}

}  // namespace dsml::engine
