// Where a fit by the filter starts. All of it comes from the logs and the equations, so that units do not matter.
#pragma once

#include "host/compile/filter_plan.hpp"
#include "host/logs/episodes.hpp"

namespace dsml::engine {

/// A standard deviation that the problem leaves to the fit.
struct OpenNoise {
  bool is_sensor;
  int index;  ///< of its sensor or its part
  Bounds range;
  double quantum = 0;  ///< of a sensor whose readings go in visible steps, which then sets its floor

  [[nodiscard]] double& in(FilterSettings& settings) const {
    return (is_sensor ? settings.sensor_stds : settings.noise_stds)[index];
  }
  [[nodiscard]] double of(const FilterSettings& settings) const {
    return (is_sensor ? settings.sensor_stds : settings.noise_stds)[index];
  }
};

struct FirstGuess {
  /// Throws InputError if a sensor is left to the fit and has too few readings.
  FirstGuess(const Plant& plant, const std::vector<Episode>& episodes);

  FilterSettings settings;  ///< with generous values for the open noises
  std::vector<OpenNoise> open;
  std::vector<double> sizes;  ///< of each part's g, if it alone moved the states as they move
};

}  // namespace dsml::engine
