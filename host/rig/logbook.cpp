#include "host/rig/logbook.hpp"

#include <fmt/format.h>

#include "host/report/csv.hpp"
#include "host/rig/play.hpp"

namespace dsml::engine {

LogWriter::LogWriter(const Plant& plant, std::filesystem::path path, bool is_point)
    : problem_(plant.problem()), is_point_(is_point), headers_(log_headers(plant, is_point)), source_{std::move(path)} {
  // An output that has taken over a hidden state's column keeps that state's name, which the problem knew before.
  for (const State& state : problem_.states) {
    const auto header = std::ranges::find(headers_, state.name + kReadEnding);
    if (!state.hidden || header == headers_.end() || !problem_.data_settings.columns.contains(*header)) continue;
    source_.columns[*header] = {state.name};
    *header = state.name;
  }
  if (source_.path.empty()) return;
  std::vector<std::string> all = headers_;
  const DataSource& settings = problem_.data_settings;
  for (const auto& header :
       {settings.time, settings.run, std::optional<std::string>(settings.columns.contains("t") ? "t" : "")}) {
    if (!header.value_or("").empty()) all.push_back(*header);
  }
  if (!std::filesystem::exists(source_.path)) file_.open(source_.path);
  write(report::csv_line(all));
}

void LogWriter::add(const std::vector<double>& row) {
  std::vector<std::string> cells;
  for (std::size_t column = 0; column < row.size(); ++column) {
    cells.push_back(std::isnan(row[column]) ? "" : fmt::format("{}", row[column]));
    if (source_.path.empty()) source_.values[headers_[column]].push_back(row[column]);
  }
  const DataSource& settings = problem_.data_settings;
  const double length = settings.step.value_or(problem_.step.value_or(1));
  if (settings.time) cells.push_back(fmt::format("{:.12g}", rows_ * length / settings.time_scale));
  if (settings.run) cells.emplace_back("1");
  if (settings.columns.contains("t")) cells.push_back(std::to_string(rows_));
  ++rows_;
  if (!source_.path.empty()) write(report::csv_line(cells));
}

void LogWriter::write(const std::string& line) {
  if (!(file_ << line << std::flush)) throw Error(fmt::format("cannot write '{}'", source_.path.string()));
}

}  // namespace dsml::engine
