// The earlier measurements of a problem, as observations of each GP's g + w.
#pragma once

#include <string>
#include <vector>

#include "host/gp/process.hpp"
#include "host/logs/episodes.hpp"
#include "host/logs/transitions.hpp"

namespace dsml::engine {

/// Each GP has the transitions that are complete for it.
struct Dataset {
  std::vector<Observations> gps{};
  std::vector<std::vector<RowOrigin>> origins{};  ///< of each GP's rows
  int rows = 0;                                   ///< that any GP has
  std::vector<std::string> sources{};
  std::vector<std::string> notes{};
  std::vector<std::string> warnings{};
  std::map<int, std::string> losses{};  ///< as in LoggedData
  /// For each sensor, what the observations allow for. One that is left to a fit starts as a rough guess.
  std::vector<double> sensor_stds{};
  Transitions transitions{};               ///< behind the first rows; kept only where there are sensors
  std::vector<std::vector<int>> row_of{};  ///< each GP's row for each of those, or -1

  /// Where the filter reads the logs, `gps` has only a row for each step, at the place that a fit
  /// finds for it.
  bool is_filtered = false;
  std::vector<Episode> episodes{};

  [[nodiscard]] std::string where(int gp, int row) const;
  void add(const Plant& plant, std::vector<Episode> more);
};

Dataset load_dataset(const Plant& plant);

/// Reads the transitions again under Dataset::sensor_stds, with the slopes of g that `processes` have.
void observe_again(const Plant& plant, const Processes& processes, Dataset& dataset);

}  // namespace dsml::engine
