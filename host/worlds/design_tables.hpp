// What a design's points teach the controller about one GP, as tables that all worlds share.
//
// The covariance is interpolated with the same weights as g is, so that their errors cancel.
#pragma once

#include "host/worlds/pool.hpp"

namespace dsml::engine {

class DesignTables {
 public:
  DesignTables(const WorldPool& pool, int gp, const Locations& locations, bool with_slopes);

  /// Of a list of weights: one for each point, then 1 for the mean of the logs, then zeros.
  [[nodiscard]] int pitch() const { return pitch_; }
  /// Measures in one world, and gives the controller's weights.
  void learn(int world, float* weights) const;

  /// The controller's mean.
  [[nodiscard]] float believe(const Stencil& at, const float* weights) const {
    Quad sum{};
    for (int first = 0; first < pitch_; first += 4)
      sum += at.read_four(&values_[first], pitch_) * load_quad(weights + first);
    return sum_of(sum);
  }

  /// Passes the adjoint of that mean on to the weights' `pulls`, and to `gradient`, which is laid out as the design is.
  void pull_belief(const Stencil& at, const float* weights, double adjoint, std::vector<double>& pulls,
                   std::span<double> gradient) const;
  /// Passes those pulls on to the gradient.
  void pull_lesson(int world, const float* weights, const std::vector<double>& pulls, std::span<double> gradient) const;

 private:
  void add_column(const Stencil& at, std::vector<float>& tables, int point) const;
  [[nodiscard]] double& slot(std::span<double> gradient, int point, int axis) const;

  const WorldPool& pool_;
  const GpTables& tables_;
  int gp_;
  int count_;
  int pitch_;
  std::vector<Stencil> points_;
  std::vector<float> values_;
  std::vector<float> added_variances_;  ///< of each measurement, by the sensors
  std::vector<float> expected_;         ///< the logs' mean at each point
  Matrix inverse_;                      ///< of the measurements' covariance

  // For each axis.
  std::vector<std::vector<Stencil>> point_slopes_;
  std::vector<std::vector<float>> value_slopes_;
  std::vector<Matrix> covariance_slopes_;  ///< entry (q, p): of the covariance of p and q, as p moves
};

}  // namespace dsml::engine
