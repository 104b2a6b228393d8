// The kernels that one GP's log allows: warmed-up chains to draw them from, and the one for the controller.
#pragma once

#include "host/inference/plausible/chain.hpp"
#include "host/inference/plausible/mixing.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

/// Chains whose Mixing::disagreement is above this draw a warning.
inline constexpr double kMostDisagreement = 1.25;

/// What is known of one GP.
struct GpEvidence {
  Structure given;
  const Observations& data;
  std::vector<Bounds> reach;
  Hyperparameters fitted;
  const Process& fitted_process;
};

class KernelPosterior {
 public:
  /// `key` tells this GP's random numbers from the others'.
  KernelPosterior(const GpEvidence& evidence, std::uint64_t seed, std::uint64_t key, const numeric::Threads& threads);

  /// Wide enough to learn any of the plausible plants.
  [[nodiscard]] const Hyperparameters& controller() const { return controller_; }
  [[nodiscard]] Mixing mixing() const { return mixing_; }
  [[nodiscard]] const std::vector<ChainState>& warm_states() const { return states_; }

  /// Where the chains went once they were warm, chain after chain. Neighbours are not independent.
  [[nodiscard]] const std::vector<Position>& observed() const { return observed_; }

  /// The chain's next kernel. `draw` names its random numbers. The first from a warm state goes further,
  /// so that streams which fork there have nothing in common.
  [[nodiscard]] ChainState advance(const ChainState& state, std::uint64_t draw, bool is_first) const;
  [[nodiscard]] std::shared_ptr<const Process> condition(const Position& position) const;

  /// Of one kernel: a rough count of the operations to draw and condition it, and its memory.
  [[nodiscard]] double kernel_cost() const;
  [[nodiscard]] std::int64_t kernel_bytes() const;

 private:
  [[nodiscard]] numeric::Random random_for(std::uint64_t stage, std::uint64_t index) const;
  void tune(int stage, const numeric::Threads& threads);
  /// Runs the chains as they will be run for draws.
  void observe(int stage, const Matrix& probes, const numeric::Threads& threads);

  Density density_;
  Observations conditioning_data_;
  std::uint64_t seed_;
  std::uint64_t key_;
  int sweeps_;  ///< of a stage of the warm-up
  Landmarks landmarks_;
  std::vector<ChainState> states_;
  std::vector<Position> observed_;
  Mixing mixing_{};
  Hyperparameters controller_;
};

}  // namespace dsml::engine
