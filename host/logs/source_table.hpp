// One of a problem's data files, with its columns under the problem's names and in its units.
#pragma once

#include "host/logs/series.hpp"
#include "host/plant/plant.hpp"

namespace dsml::engine {

/// What reading a problem's files has to tell.
struct Remarks {
  std::vector<std::string> sources{};
  std::vector<std::string> notes{};
  std::vector<std::string> warnings{};
  std::vector<std::pair<std::string, double>> paces{};  ///< of the logs whose rows count as steps

  /// Follows the last file.
  void check_paces();
};

/// A worksheet has a column of this name where its own headers would otherwise be converted as a log's are.
inline constexpr const char* kUnitsHeader = "dsml units";
bool scales_own_names(const Problem& problem);

/// The base of a reader. A table is a log, whose rows follow one another, or has a transition in each row.
class SourceTable {
 protected:
  /// The columns of `names` may be asked for, and those of `sensors` now and at the next step.
  SourceTable(const Plant& plant, int index, const std::vector<std::string>& names, const std::vector<int>& sensors,
              Remarks& remarks);

  /// Adds its name and its notes to the remarks.
  void introduce();

  static bool needs_history(const Column& mapped) { return mapped.lag > 0 || mapped.derivative; }
  [[nodiscard]] Column column(const std::string& name) const;
  [[nodiscard]] std::string header_of(const std::string& name) const;
  [[nodiscard]] std::string next_header(int sensor) const;
  /// In a log, t counts the steps. A column of that name more often holds seconds, so it has to be mapped.
  [[nodiscard]] bool counts_steps() const { return is_log_ && !source_.columns.contains("t"); }

  /// Throws InputError if there is no such column.
  [[nodiscard]] std::vector<double> numbers(const std::string& name, const std::string& header) const;
  [[nodiscard]] std::vector<double> next_numbers(int sensor) const;
  /// `kind` is what it is unless it is an input or a derivative.
  [[nodiscard]] Signal read_signal(const std::string& name, Signal::Kind kind) const;
  [[nodiscard]] Series read_series(Log& log);

  void check_for_wrapping(int state, std::span<const double> before, std::span<const double> after);
  /// `columns` has values for the table's rows, under their headers.
  void note_missing(const std::vector<Signal>& columns);

  const Plant& plant_;
  const DataSource& source_;
  io::Table table_;
  bool is_log_;
  bool is_resampled_ = false;

 private:
  /// Whether its own names are in the problem's units, whatever `columns` says of a log's.
  bool recognise_worksheet();
  /// In order of preference. The sensor's own name lets a worksheet stand beside mapped logs.
  [[nodiscard]] std::vector<std::string> next_headers(int sensor) const;
  [[nodiscard]] io::Table open(int index, const std::vector<std::string>& names, const std::vector<int>& sensors) const;

  Remarks& remarks_;
  bool is_worksheet_ = false;
};

}  // namespace dsml::engine
