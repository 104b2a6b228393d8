// What the sensors add to the variance of a measurement that has not been made yet.
#pragma once

#include "host/gp/process.hpp"
#include "host/logs/readout.hpp"

namespace dsml::engine {

class MeasurementNoise {
 public:
  /// The plant must outlive it. The processes' means stand in for g.
  MeasurementNoise(const Plant& plant, Processes processes, std::vector<double> sensor_stds);

  /// Of one GP's measurement at a design point.
  [[nodiscard]] ReadingError at(int gp, std::span<const double> point) const;
  /// At each of `locations`, which holds one design point after another.
  [[nodiscard]] std::vector<double> variances(int gp, std::span<const double> locations) const;
  /// Of those along each coordinate, whose typical moves are `scales`.
  [[nodiscard]] std::vector<double> slopes(int gp, std::span<const double> locations,
                                           std::span<const double> scales) const;

 private:
  const Plant& plant_;
  Processes processes_;
  std::vector<MeanFunction> means_;
  Readout readout_;
};

}  // namespace dsml::engine
