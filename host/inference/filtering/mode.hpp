// The most probable coordinates and noises, given the logs and a kernel for each GP.
#pragma once

#include "host/inference/filtering/first_guess.hpp"
#include "host/inference/filtering/log_evidence.hpp"
#include "host/inference/filtering/log_filter.hpp"
#include "host/logs/dataset.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

/// Takes turns: a Gauss-Newton step in the coordinates, then one of Fisher's scoring in the logarithms of the open
/// noises.
class ModeSearch {
 public:
  static constexpr int kMostIterations = 100;

  /// `evidence` has its basis, under which `filter` works. The coordinates have the prior of `sites`.
  ModeSearch(const Dataset& dataset, const LogFilter& filter, const Processes& sites,
             const std::vector<OpenNoise>& open, const numeric::Threads& threads, LogEvidence& evidence);

  /// Moves both, and leaves the evidence as it is linearised there. Gives the last Newton decrement. Throws InputError
  /// if the filter diverges at the start.
  double run(Matrix& coordinates, FilterSettings& noises, int most_iterations = kMostIterations);

  [[nodiscard]] Matrix in_basis(const Matrix& coordinates) const;

 private:
  /// Of each reading, in order. One infinite error if the filter diverged.
  struct Innovations {
    std::vector<double> errors;
    std::vector<double> variances;
  };

  [[nodiscard]] Innovations read(const Matrix& coordinates, const FilterSettings& noises) const;
  Innovations linearise(const Matrix& coordinates, const FilterSettings& noises);
  [[nodiscard]] double misfit(const Innovations& found, const Matrix& coordinates, const FilterSettings& noises) const;
  // Both move `found` too, and give what they gained.
  double step_coordinates(const Matrix& step, double decrement, Matrix& coordinates, const FilterSettings& noises,
                          Innovations& found) const;
  double step_noises(const Matrix& coordinates, FilterSettings& noises, Innovations& found) const;

  const Dataset& dataset_;
  const std::vector<Episode>& episodes_;
  const LogFilter& filter_;
  const std::vector<OpenNoise>& open_;
  const numeric::Threads& threads_;
  LogEvidence& evidence_;
  Matrix mixing_;
  double freedom_ = 1;  ///< the share of the readings that the coordinates have not used up
};

}  // namespace dsml::engine
