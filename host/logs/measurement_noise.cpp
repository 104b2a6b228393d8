#include "host/logs/measurement_noise.hpp"

namespace dsml::engine {

MeasurementNoise::MeasurementNoise(const Plant& plant, Processes processes, std::vector<double> sensor_stds)
    : plant_(plant), processes_(std::move(processes)), readout_(plant, std::move(sensor_stds)) {
  for (const auto& process : processes_) means_.emplace_back(*process);
}

ReadingError MeasurementNoise::at(int gp, std::span<const double> point) const {
  std::vector<double> arguments = plant_.setting(point);
  for (std::size_t other = 0; other < means_.size(); ++other) {
    const int part = plant_.gp_parts()[other];
    if (part < plant_.state_count()) continue;
    arguments[plant_.argument_of(part)] = means_[other](features_of(plant_, part, arguments));
  }
  const int part = plant_.gp_parts()[gp];
  return readout_.error(readout_.rehearse(arguments), part, means_[gp].slopes(features_of(plant_, part, arguments)));
}

std::vector<double> MeasurementNoise::variances(int gp, std::span<const double> locations) const {
  const std::size_t width = plant_.coordinates().size();
  std::vector<double> values;
  for (std::size_t first = 0; first < locations.size(); first += width) {
    values.push_back(at(gp, locations.subspan(first, width)).sensor_variance());
  }
  return values;
}

std::vector<double> MeasurementNoise::slopes(int gp, std::span<const double> locations,
                                             std::span<const double> scales) const {
  constexpr double kShift = 1e-5;
  std::vector<double> values;
  for (std::size_t slot = 0; slot < locations.size(); ++slot) {
    const std::size_t axis = slot % scales.size();
    const auto shifted = [&](double shift) {
      const std::span<const double> given = locations.subspan(slot - axis, scales.size());
      std::vector<double> point(given.begin(), given.end());
      point[axis] += shift * scales[axis];
      return at(gp, point).sensor_variance();
    };
    values.push_back((shifted(kShift) - shifted(-kShift)) / (2 * kShift * scales[axis]));
  }
  return values;
}

}  // namespace dsml::engine
