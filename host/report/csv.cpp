#include "host/report/csv.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <sstream>

#include "host/io/cell.hpp"
#include "host/report/wording.hpp"

namespace dsml::report {
namespace {

std::string text_cell(const std::string& text) {
  // A leading apostrophe stops a spreadsheet from running the cell as a formula.
  const std::size_t first = text.find_first_not_of(" \t\r\n");
  std::string cell =
      first != std::string::npos && std::string_view("=+-@").find(text[first]) != std::string_view::npos ? "\"'" : "\"";
  for (const char letter : text) cell.append(letter == '"' ? 2 : 1, letter);
  return cell + '"';
}

}  // namespace

std::string users_cell(const std::string& text) {
  const auto is_plain = [](unsigned char letter) { return std::isalnum(letter) != 0 || letter == '_'; };
  const bool is_number = io::parse_number(text, '.') && text.find_first_not_of("0123456789+-.eE") == std::string::npos;
  return is_number || std::ranges::all_of(text, is_plain) ? text : text_cell(text);
}

std::string csv_line(const std::vector<std::string>& cells) { return fmt::format("{}\n", fmt::join(cells, ",")); }

std::vector<std::string> design_cells(const Design& design, std::size_t row) {
  std::vector<std::string> cells;
  for (const auto& column : label_columns(design)) cells.push_back(users_cell(column.second[row]));
  for (const double value : design.points[row]) cells.push_back(std::isnan(value) ? "" : fmt::format("{}", value));
  return cells;
}

std::string locations_csv(const Design& design) {
  std::vector<std::string> headers = design.features;
  for (const auto& column : label_columns(design)) headers.insert(headers.begin(), column.first);
  for (const std::string& name : design.other_columns) headers.push_back(users_cell(name));
  std::string csv = csv_line(headers);
  for (std::size_t row = 0; row < design.points.size(); ++row) {
    std::vector<std::string> cells = design_cells(design, row);
    for (std::size_t column = 0; column < design.other_columns.size(); ++column)
      cells.push_back(users_cell(design.other_cells[row][column]));
    csv += csv_line(cells);
  }
  return csv;
}

std::string rollouts_csv(const Rollouts& rollouts) {
  std::size_t constraints = 0;
  for (const TaskRollout& rollout : rollouts.rollouts) constraints = std::max(constraints, rollout.constraints.size());
  std::string csv = fmt::format("sample,task,t,succeeded,{}", fmt::join(rollouts.variables, ","));
  for (std::size_t index = 0; index < constraints; ++index) csv += fmt::format(",require[{}]", index);
  csv += '\n';
  for (const TaskRollout& rollout : rollouts.rollouts) {
    for (std::size_t step = 0; step < rollout.steps.size(); ++step) {
      csv += fmt::format("{},{},{},{}", rollout.sample, text_cell(rollout.task), step, rollout.succeeded ? 1 : 0);
      for (const double value : rollout.steps[step]) csv += std::isfinite(value) ? fmt::format(",{}", value) : ",";
      csv.append(constraints - rollout.constraints.size(), ',');
      csv += '\n';
    }
  }
  return csv;
}

}  // namespace dsml::report
