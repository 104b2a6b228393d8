// Results as CSV. Numbers keep every digit, and users' text stays text in a spreadsheet.
#pragma once

#include <string>

#include "dsml/results.hpp"

namespace dsml::report {

/// Quoted only where a reader or a spreadsheet could take it for something else.
std::string users_cell(const std::string& text);
std::string csv_line(const std::vector<std::string>& cells);
/// With its experiment first, if it is a run.
std::vector<std::string> design_cells(const Design& design, std::size_t row);

std::string locations_csv(const Design& design);

std::string rollouts_csv(const Rollouts& rollouts);

}  // namespace dsml::report
