// Predictions of a plant's next state on the host, by its model or by a plain linear one.
#pragma once

#include "host/logs/dataset.hpp"
#include "host/logs/readout.hpp"

namespace dsml::engine {

/// Of each state's next logged value; NaN for one that cannot be predicted.
struct Forecast {
  std::vector<double> mean;
  std::vector<double> variance;
};

/// All the arguments must outlive it.
class ModelPredictor {
 public:
  ModelPredictor(const Plant& plant, const Processes& processes, const std::vector<double>& sensor_stds);

  /// With no noise and each g at its mean. `arguments` are as Plant::arguments, and its unknowns are ignored.
  [[nodiscard]] std::vector<double> next(std::vector<double> arguments) const;
  /// For each of the transitions. The variances are to first order in the unknowns and the sensors' noise.
  [[nodiscard]] std::vector<Forecast> forecast(const Transitions& steps) const;

 private:
  /// Gives each part's mean of g, and puts those of the unknowns among the arguments.
  std::vector<double> fill_in(std::vector<double>& arguments) const;

  const Plant& plant_;
  const Processes& processes_;
  const std::vector<double>& sensor_stds_;
  std::vector<MeanFunction> means_;
};

/// next = A states + B inputs + c + noise, over the variables that the data has.
class LinearPredictor {
 public:
  /// Empty if too few of the transitions are complete.
  static std::optional<LinearPredictor> fit(const Plant& plant, const Transitions& steps);

  /// `covariance` is that of the states, and becomes that of the next ones.
  [[nodiscard]] Forecast advance(std::span<const double> arguments, numeric::Matrix& covariance) const;

 private:
  int state_count_ = 0;
  std::vector<int> states_;     ///< that it predicts
  std::vector<int> variables_;  ///< that it uses
  std::vector<double> centres_;
  std::vector<double> offsets_;
  numeric::Matrix slopes_;  ///< a row for each variable and a column for each state
  numeric::Matrix noise_;
};

}  // namespace dsml::engine
