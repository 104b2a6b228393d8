// A log as a sequence of equal time steps, with its gaps marked.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/io/table.hpp"

namespace dsml::model {

struct Signal {
  std::vector<double> values;
  bool is_input;  ///< held until the next row, where a state moves smoothly
};

struct Series {
  std::vector<Signal> signals;
  std::vector<int> rows;      ///< the table's row at or before each step
  std::vector<bool> follows;  ///< false for the first step and for one after a gap
  int dropped_rows = 0;
  int first_dropped_row = 0;
  int time_gaps = 0;
  std::vector<double> steps{};  ///< how many steps after the table's first row each is
};

/// Without `times`, rows are steps. With `step` too, the log is resampled.
Series make_series(const io::Table& table, const std::vector<Signal>& signals,
                   const std::optional<std::vector<double>>& times, std::optional<double> step);

}  // namespace dsml::model
