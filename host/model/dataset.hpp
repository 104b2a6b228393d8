// The earlier measurements of a problem, as observations of each GP's g + w.
#pragma once

#include <string>
#include <vector>

#include "host/model/process.hpp"
#include "host/model/transitions.hpp"

namespace dsml::model {

/// Every GP has the same rows.
struct Dataset {
  std::vector<Observations> gps{};
  std::vector<RowOrigin> origins{};
  std::vector<std::string> sources{};
  std::vector<std::string> notes{};
  std::vector<std::string> warnings{};
  /// For each state, what the observations allow for. One that is left to a fit starts as a rough guess.
  std::vector<double> sensor_stds{};
  Transitions transitions{};  ///< behind the first rows; kept only where there are sensors

  [[nodiscard]] std::string where(int row) const;
};

Dataset load_dataset(const Plant& plant);

/// Reads the transitions again under Dataset::sensor_stds, with the slopes of g that `processes` have.
void observe_again(const Plant& plant, const Processes& processes, Dataset& dataset);

}  // namespace dsml::model
