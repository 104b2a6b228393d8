// The problem's `truth`, standing in for the rig of a campaign.
#pragma once

#include "host/inference/posterior.hpp"
#include "host/numeric/statistics.hpp"
#include "host/simulate/simulator.hpp"

namespace dsml::engine {

/// The readings and inputs of a run, which are all that a user would have of it.
Episode log_of(const Plant& plant, const Rollout& run, int source, int first_line);

class TruePlant {
 public:
  /// Throws InputError if the plant lacks a `truth`.
  TruePlant(const Plant& plant, std::uint64_t seed);

  /// Measures at a design's points or makes its runs, and adds what it sees to `dataset`.
  void measure(const Design& design, const Posterior& model, Dataset& dataset);

  /// So far, of the runs that broke their `require`.
  [[nodiscard]] int unsafe_runs() const { return unsafe_runs_; }

 private:
  /// Adds the readings and inputs of a design's runs, or of its points' one step.
  void take_logs(const Design& design, const Posterior& model, Dataset& dataset);
  /// Adds where the plant was, and each GP's g + w there.
  void make_runs(const Design& design, Locations& points, std::vector<std::vector<double>>& values);

  const Plant& plant_;
  std::uint64_t seed_;
  bool measures_;
  Plan plan_;
  numeric::Random random_;
  std::vector<double> noise_stds_;
  std::vector<double> sensor_stds_;
  int rows_ = 0;
  int unsafe_runs_ = 0;
};

}  // namespace dsml::engine
