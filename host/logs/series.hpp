// A log as a sequence of equal time steps, with its gaps marked.
#pragma once

#include "host/logs/log_runs.hpp"

namespace dsml::engine {

struct Series {
  std::vector<std::vector<double>> values;  ///< of each signal, with NaN where it is not known
  std::vector<int> rows{};                  ///< the table's row at or before each step
  std::vector<bool> follows{};              ///< false for the first step of a run, and for one after a gap
  std::vector<double> steps{};              ///< how many steps after the start of its run each is
  std::optional<double> pace{};             ///< the time of a step, if the log has times
  std::vector<std::string> notes{};
  std::vector<std::string> warnings{};
};

/// Without `step`, rows are steps; `row_time` is then their length if the log has no times. With it, each signal is
/// resampled from its own samples.
Series make_series(const Log& log, std::optional<double> step, double row_time);

}  // namespace dsml::engine
