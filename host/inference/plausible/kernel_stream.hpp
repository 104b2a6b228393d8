// Numbered draws of a kernel for every GP. A draw depends on the seed, its stream and its number alone.
#pragma once

#include "host/inference/plausible/kernel_posterior.hpp"
#include "kernels/random.hpp"

namespace dsml::engine {

/// GPs are independent. One whose model is given has no posterior, and keeps its `fixed` process.
struct PlausibleKernels {
  std::vector<std::optional<KernelPosterior>> posteriors;
  Processes fixed;

  /// As in KernelPosterior, over all GPs.
  [[nodiscard]] double kernel_cost() const;
  [[nodiscard]] std::int64_t kernel_bytes() const;
};

class KernelStream {
 public:
  /// Streams that differ in `purpose` or `part` share no kernel.
  KernelStream(const PlausibleKernels& kernels, kernels::Stream purpose, std::uint64_t part = 0);

  /// Kernels [first, first + count), conditioned on the data. Going on from the last call costs least.
  std::vector<Processes> draw(std::int64_t first, int count, const numeric::Threads& threads);

 private:
  /// One chain of one GP, which gives every nth kernel.
  struct Strand {
    const KernelPosterior* posterior;
    int gp;
    int chain;
    int chains;
    std::int64_t block = -1;
    std::vector<ChainState> drawn{};  ///< in that block
  };

  const Position& position(Strand& strand, std::int64_t number) const;

  const PlausibleKernels& kernels_;
  std::uint64_t first_draw_;
  std::vector<Strand> strands_;
};

}  // namespace dsml::engine
