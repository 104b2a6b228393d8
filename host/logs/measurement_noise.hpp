// What sensors and the plant's other noises add to a new measurement of g + w, where no filter reads it.
#pragma once

#include <mutex>

#include "host/gp/process.hpp"
#include "host/logs/readout.hpp"

namespace dsml::engine {

class MeasurementNoise {
 public:
  /// False if they add nothing.
  static bool applies_to(const Plant& plant);

  /// The plant must outlive it.
  MeasurementNoise(const Plant& plant, Processes processes, std::vector<double> sensor_stds);

  /// At each of some design points, to first order.
  [[nodiscard]] std::vector<double> variances(int gp, std::span<const double> locations) const;
  /// Of those, laid out as the design is. `scales` are the moves along each coordinate that matter.
  [[nodiscard]] std::vector<double> slopes(int gp, std::span<const double> locations,
                                           std::span<const double> scales) const;

 private:
  [[nodiscard]] double at(int gp, std::span<const double> point) const;

  const Plant& plant_;
  Processes processes_;
  std::vector<MeanFunction> means_;
  Readout readout_;
  mutable std::mutex keeping_;
  mutable std::map<std::vector<double>, std::vector<double>> kept_;  ///< one solve of the step serves every GP
};

}  // namespace dsml::engine
