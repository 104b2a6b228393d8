// The plants that the logs allow, as numbered draws of a kernel for every GP.
// A draw depends on the seed, its stream and its number alone.
#pragma once

#include <map>

#include "host/inference/filtering/log_evidence.hpp"
#include "host/inference/plausible/kernel_posterior.hpp"
#include "kernels/random.hpp"

namespace dsml::engine {

/// Each GP's kernels are drawn on their own. One whose kernel is settled has no chains, and keeps its `fixed` process.
struct Ensemble {
  std::map<int, std::shared_ptr<const KernelPosterior>> chains{};  ///< by GP
  Processes fixed{};
  std::shared_ptr<const LogEvidence> evidence{};  ///< where a filter has read the logs

  /// False if every plant has the controller's kernels.
  [[nodiscard]] bool varies() const { return !chains.empty(); }
  /// As in KernelPosterior, over all GPs.
  [[nodiscard]] double kernel_cost() const;
  [[nodiscard]] std::int64_t kernel_bytes() const;
  /// Up to `count` processes, which together stand for one GP.
  [[nodiscard]] Processes mixture(int gp, int count, const numeric::Threads& threads) const;
};

/// The central 95% of an even mixture of normals, at one of their points.
Bounds central_range(const std::vector<Marginals>& parts, int point);

/// The central 95% of g at each point.
std::vector<Bounds> central_band(const Processes& mixture, const Matrix& points, const numeric::Threads& threads);

class KernelStream {
 public:
  /// Streams that differ in `purpose` or `part` share no kernel. The search's first one starts with those that the
  /// chains saw as they warmed up, which cost nothing more.
  KernelStream(Ensemble ensemble, kernels::Stream purpose, std::uint64_t part = 0);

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

  Ensemble ensemble_;
  std::uint64_t first_draw_;
  bool takes_observed_;
  std::vector<Strand> strands_;
};

}  // namespace dsml::engine
