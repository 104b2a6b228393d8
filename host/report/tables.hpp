// The tables that the terminal and the HTML report both show. The first row is the header.
#pragma once

#include <string>
#include <vector>

#include "dsml/results.hpp"

namespace dsml::report {

using Rows = std::vector<std::vector<std::string>>;

/// `without_point` may be empty.
Rows location_rows(const Design& design, const std::vector<Estimate>& without_point);
Rows task_rows(const Estimate& estimate);
Rows history_rows(const std::vector<HistoryEntry>& history);
/// Only the header if no state has a GP.
Rows check_rows(const std::vector<StateModel>& model);

}  // namespace dsml::report
