#include "host/logs/measurement_noise.hpp"

namespace dsml::engine {

bool MeasurementNoise::applies_to(const Plant& plant) {
  const auto is_plain_noise = [](const State& part) { return !part.gp && part.noise_std.value_or(0) > 0; };
  return plant.has_sensors() ||
         (!plant.problem().unknowns.empty() && std::ranges::any_of(plant.parts(), is_plain_noise));
}

MeasurementNoise::MeasurementNoise(const Plant& plant, Processes processes, std::vector<double> sensor_stds)
    : plant_(plant), processes_(std::move(processes)), readout_(plant, std::move(sensor_stds)) {
  for (const auto& process : processes_) means_.emplace_back(*process);
}

double MeasurementNoise::at(int gp, std::span<const double> point) const {
  constexpr std::size_t kMostKept = 100'000;
  const std::vector<double> key(point.begin(), point.end());
  {
    const std::scoped_lock lock(keeping_);
    if (const auto found = kept_.find(key); found != kept_.end()) return found->second[gp];
  }
  std::vector<double> arguments = plant_.setting(point);
  for (const int part : plant_.gp_parts()) {
    if (part < plant_.state_count()) continue;
    arguments[plant_.argument_of(part)] = means_[plant_.gp_of(part)](features_of(plant_, part, arguments));
  }
  const Reading reading = readout_.rehearse(arguments);
  std::vector<double> variances;
  for (const int part : plant_.gp_parts()) {
    const ReadingError error =
        readout_.error(reading, part, means_[variances.size()].slopes(features_of(plant_, part, arguments)));
    variances.push_back(error.sensor_variance() + error.others);
  }
  const std::scoped_lock lock(keeping_);
  if (kept_.size() == kMostKept) kept_.clear();
  return kept_.try_emplace(key, variances).first->second[gp];
}

std::vector<double> MeasurementNoise::variances(int gp, std::span<const double> locations) const {
  const std::size_t width = plant_.coordinates().size();
  std::vector<double> values;
  for (std::size_t first = 0; first < locations.size(); first += width) {
    values.push_back(at(gp, locations.subspan(first, width)));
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
      return at(gp, point);
    };
    values.push_back((shifted(kShift) - shifted(-kShift)) / (2 * kShift * scales[axis]));
  }
  return values;
}

}  // namespace dsml::engine
