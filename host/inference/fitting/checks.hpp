// Does the model describe the data? Thresholds are set so that a true model seldom draws a warning.
#pragma once

#include <string>
#include <vector>

#include "host/inference/fitting/choice.hpp"
#include "host/logs/dataset.hpp"

namespace dsml::engine {

/// In standard deviations, for each row.
struct Residuals {
  std::vector<double> left_out;
  std::vector<double> sequential;  ///< given the rows before: independent under the model
};

Residuals residuals_of(const Process& process);

/// What the problem file does already, which no warning should advise.
struct Practice {
  bool chooses_kernel = false;
  bool gives_values = true;  ///< any hyperparameter, or the noise
  bool gives_noise = true;
  bool has_sensors = false;
};

class Checker {
 public:
  /// Each warning starts with the state's name.
  Checker(std::string state, Practice practice, std::vector<std::string>& warnings)
      : state_(std::move(state)), practice_(practice), warnings_(warnings) {}

  ModelChecks check_residuals(const Residuals& residuals, const Dataset& dataset, int gp);
  /// With `is_start`, it is silent on what the plausible kernels allow for.
  void check_parameters(const Fitter& fitter, const Structure& structure, const Hyperparameters& values,
                        const Observations& data, bool is_start);
  void check_against_rivals(const Fitter& fitter, const Hyperparameters& values, const Observations& data);
  void check_noise_floor(const Process& process);
  void check_inducing_error(VarianceError error, int points);

 private:
  void warn(const std::string& finding, const std::string& remedy);
  std::optional<double> check_autocorrelation(const std::vector<double>& residuals,
                                              const std::vector<RowOrigin>& origins);
  /// The next thing that would free the model.
  [[nodiscard]] std::string loosening() const;

  std::string state_;
  Practice practice_;
  std::vector<std::string>& warnings_;
};

}  // namespace dsml::engine
