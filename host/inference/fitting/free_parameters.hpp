// Which hyperparameters are free, and their scales, so that fitting does not depend on units.
#pragma once

#include <optional>
#include <vector>

#include "host/gp/likelihood.hpp"

namespace dsml::engine {

struct FeatureScale {
  double spread;  ///< standard deviation
  double range;
  double magnitude;  ///< root mean square
  bool is_constant;  ///< the data says nothing about its lengthscale; `spread` is a guess
};

struct DataScales {
  std::vector<FeatureScale> features;
  double target_magnitude;
  double target_spread;
};

/// `widths` has the width of design.bounds for each feature, or 0.
DataScales measure_scales(const Observations& data, const std::vector<double>& widths);

/// A GP as the user gave it, but with a family for every term.
struct Structure {
  Gp gp;
  std::optional<double> noise_std;
};

struct FreeParameters {
  Hyperparameters start;
  std::vector<Hyperparameter> parameters;
};

FreeParameters free_parameters(const Structure& structure, const DataScales& scales);

/// So that pasting a printed model gives the same model.
double round_for_print(double value, int digits);

}  // namespace dsml::engine
