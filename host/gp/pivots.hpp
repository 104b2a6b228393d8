// Pivoted Cholesky: a few points whose observation settles g at many.
#pragma once

#include <vector>

#include "host/gp/process.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {

class PivotSet {
 public:
  /// Each pivot counts as observed with `noise_variance`, which keeps the factor sound.
  PivotSet(Process process, double noise_variance, int max_points)
      : process_(std::move(process)),
        points_(0, process_.kernel.features),
        noise_variance_(noise_variance),
        max_points_(max_points) {}

  /// Adds pivots from among `probes` until their variance is at most `limit`, or there is no room.
  /// Gives the probes that remain above it.
  std::vector<int> cover(const Matrix& probes, double limit);

  [[nodiscard]] const Matrix& points() const { return points_; }
  /// The process given the pivots.
  [[nodiscard]] const Process& process() const { return process_; }

 private:
  [[nodiscard]] Matrix pick(const Matrix& shortlist, double limit) const;

  Process process_;
  Matrix points_;
  double noise_variance_;
  int max_points_;
  numeric::Random random_{0, 0};
};

}  // namespace dsml::engine
