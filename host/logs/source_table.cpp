#include "host/logs/source_table.hpp"

#include <fmt/format.h>

#include <utility>

#include "host/io/header.hpp"
#include "host/logs/angles.hpp"

namespace dsml::engine {

using Values = std::vector<double>;

namespace {

bool is_scaled_in_place(const std::string& name, const Column& mapped) {
  return !io::match_columns(std::vector{mapped.header}, {name}).empty() && (mapped.scale != 1 || mapped.offset != 0);
}

}  // namespace

/// Files with a step each are as their user wants them.
void Remarks::check_paces() {
  constexpr double kSameRate = 1.1;
  if (paces.empty()) return;
  const auto [fast, slow] = std::ranges::minmax(paces, {}, &std::pair<std::string, double>::second);
  if (slow.second < kSameRate * fast.second) return;
  warnings.push_back(
      fmt::format("{} has a time step of {:.3g} and {} of {:.3g}, yet both count as the plant's one step, which "
                  "distorts the model. "
                  "Try: data.step, to resample both.",
                  fast.first, fast.second, slow.first, slow.second));
}

SourceTable::SourceTable(const Plant& plant, int index, const std::vector<std::string>& names,
                         const std::vector<int>& sensors, Remarks& remarks)
    : plant_(plant),
      source_(plant.problem().data[index]),
      table_(open(index, names, sensors)),
      is_log_(std::ranges::none_of(sensors, [&](int sensor) { return table_.has(next_header(sensor)); })),
      remarks_(remarks),
      is_worksheet_(recognise_worksheet()) {}

bool scales_own_names(const Problem& problem) {
  const auto scales = [](const DataSource& source) {
    return std::ranges::any_of(source.columns,
                               [](const auto& entry) { return is_scaled_in_place(entry.first, entry.second); });
  };
  return scales(problem.data_settings) || std::ranges::any_of(problem.data, scales);
}

/// Worksheets of versions up to 0.2 have no mark, so those are told by their points, which lie within the bounds.
bool SourceTable::recognise_worksheet() {
  if (is_log_ || table_.has(kUnitsHeader) || !plant_.problem().design) return !is_log_ && table_.has(kUnitsHeader);
  bool is_scaled = false;
  bool fits_as_is = true;
  bool fits_scaled = true;
  for (const auto& [name, bounds] : plant_.goal().bounds) {
    const Column mapped = column(name);
    if (!is_scaled_in_place(name, mapped) || !table_.has(name)) continue;
    is_scaled = true;
    const auto is_outside = [within = bounds](double value) { return value < within.low || value > within.high; };
    for (const double value : table_.numbers(name)) {
      fits_as_is = fits_as_is && !is_outside(value);
      fits_scaled = fits_scaled && !is_outside((value * mapped.scale) + mapped.offset);
    }
  }
  if (!is_scaled || !fits_as_is) return false;
  remarks_.warnings.push_back(
      fmt::format("{}: it could be a worksheet in the problem's units, or a table in the log's. It is read in the {}. "
                  "Try: a column "
                  "'{}' if it is a worksheet, or other headers if it is not.",
                  table_.name(), fits_scaled ? "log's" : "problem's", kUnitsHeader));
  return !fits_scaled;
}

void SourceTable::introduce() {
  remarks_.sources.push_back(table_.name());
  remarks_.notes.insert(remarks_.notes.end(), table_.notes().begin(), table_.notes().end());
  if (!table_.has_guessed_names()) return;
  remarks_.warnings.push_back(
      fmt::format("{}: it has no row of names, so its columns are taken as the readings and then the inputs, in the "
                  "problem's order. "
                  "Try: adding that row, or columns = {{ {} = \"column 1\" }} and so on.",
                  table_.name(), plant_.readings().empty() ? "x" : plant_.readings()[0]));
}

Column SourceTable::column(const std::string& name) const {
  const auto mapped = source_.columns.find(name);
  return mapped == source_.columns.end() ? Column{name} : mapped->second;
}

std::vector<std::string> SourceTable::next_headers(int sensor) const {
  const std::string& name = plant_.sensors()[sensor].name;
  std::vector<std::string> headers = {column(name + "_next").header, name + "_next"};
  if (!needs_history(column(name))) headers.push_back(column(name).header + "_next");
  return headers;
}

std::string SourceTable::next_header(int sensor) const {
  const std::vector<std::string> headers = next_headers(sensor);
  const auto found = std::ranges::find_if(headers, [&](const std::string& header) { return table_.has(header); });
  return found == headers.end() ? headers[0] : *found;
}

io::Table SourceTable::open(int index, const std::vector<std::string>& names, const std::vector<int>& sensors) const {
  std::vector<std::string> wanted;
  const auto want = [&](const std::string& header) {
    if (index_of(wanted, header) < 0) wanted.push_back(header);
  };
  for (const std::string& name : names) {
    want(name);
    want(column(name).header);
  }
  for (const int sensor : sensors) {
    want(column(plant_.sensors()[sensor].name).header);
    std::ranges::for_each(next_headers(sensor), want);
  }
  if (source_.time) want(*source_.time);
  if (source_.run) want(*source_.run);
  want(kUnitsHeader);
  const std::string key = fmt::format("data.files[{}]", index);
  if (source_.path.empty()) return {source_.values, key, wanted};
  std::vector<std::string> order = plant_.readings();
  order.insert(order.end(), plant_.problem().inputs.begin(), plant_.problem().inputs.end());
  return io::Table::read(source_.path, plant_.where(key), wanted, {{}, order});
}

std::string SourceTable::header_of(const std::string& name) const {
  const Column mapped = column(name);
  // The rows of a table of transitions are not consecutive, so a lagged value must have its own column.
  return !is_log_ && (needs_history(mapped) || (!table_.has(mapped.header) && table_.has(name))) ? name : mapped.header;
}

Values SourceTable::next_numbers(int sensor) const {
  const std::string& name = plant_.sensors()[sensor].name;
  return numbers(source_.columns.contains(name + "_next") ? name + "_next" : name, next_header(sensor));
}

/// Under the problem's own name, as in a worksheet, a column is in the problem's units.
Values SourceTable::numbers(const std::string& name, const std::string& header) const {
  const int variable = index_of(plant_.variables(), name);
  if (variable >= 0 && variable < plant_.state_count() && !source_.columns.contains(name)) {
    table_.require(header, "if no sensor reads it, give the state hidden = true");
  }
  Values values = table_.numbers(header);
  const Column mapped = column(name);
  const bool is_mapped = header == mapped.header || header == mapped.header + "_next";
  if (!is_mapped || (!is_log_ && (needs_history(mapped) || is_worksheet_))) return values;
  for (double& value : values)
    value = mapped.offset == 0 ? value * mapped.scale : (value * mapped.scale) + mapped.offset;
  return values;
}

void SourceTable::check_for_wrapping(int state, std::span<const double> before, std::span<const double> after) {
  if (plant_.part(state).period) return;
  if (auto warning = warn_of_wrapping(plant_.part(state).name, table_.name(), before, after)) {
    remarks_.warnings.push_back(std::move(*warning));
  }
}

void SourceTable::note_missing(const std::vector<Signal>& columns) {
  std::vector<int> rows;
  std::string first;
  for (int row = 0; std::cmp_less(row, table_.rows()); ++row) {
    const auto lacks = [&](const Signal& signal) {
      // No step starts from a log's last row, and with a step an input may be logged only when it changes.
      const bool is_spare =
          signal.kind == Signal::Kind::kInput && (is_resampled_ || std::cmp_equal(row + 1, table_.rows()));
      return std::isnan(signal.values[row]) && !is_spare;
    };
    const auto lacking = std::ranges::find_if(columns, lacks);
    if (lacking == columns.end()) continue;
    if (rows.empty()) first = lacking->header;
    rows.push_back(row);
  }
  if (rows.empty()) return;
  remarks_.notes.push_back(fmt::format("{}: {} row{} a missing value (empty, NA or NaN), first here in column {}; {}",
                                       table_.where(rows[0]), rows.size(), rows.size() == 1 ? " has" : "s have",
                                       expr::quote(first),
                                       is_resampled_           ? "each column is resampled from its own samples"
                                       : plant_.needs_filter() ? "the filter reads the rest"
                                                               : "each GP skips the steps that lack what it needs"));
}

Signal SourceTable::read_signal(const std::string& name, Signal::Kind kind) const {
  const std::string header = header_of(name);
  const Column mapped = column(name);
  const int argument = index_of(plant_.arguments(), name);
  Signal signal{header, kind, numbers(name, header)};
  // A state that remembers an earlier input is resampled as that input is.
  const auto is_this_input = [&](const std::string& input) { return column(input).header == header; };
  if (argument > plant_.time_argument() || std::ranges::any_of(plant_.problem().inputs, is_this_input))
    signal.kind = Signal::Kind::kInput;
  if (mapped.derivative) signal.kind = Signal::Kind::kDerivative;
  for (int state = 0; state < plant_.state_count(); ++state) {
    const Column angle = column(plant_.variables()[state]);
    const std::optional<double>& period = plant_.part(state).period;
    if (period && (mapped.derivative ? angle.header == header : state == argument)) {
      unwrap(signal.values, *period * std::fabs(mapped.scale / angle.scale));
    }
  }
  return signal;
}

Series SourceTable::read_series(Log& log) {
  if (source_.time) {
    // Only differences count, so the offset would merely cost digits.
    for (double& time : log.times.emplace(table_.times(*source_.time))) time *= source_.time_scale;
    if (table_.has_short_times(*source_.time) && source_.time_scale == 1) {
      remarks_.notes.push_back(
          fmt::format("{}: times such as 13:05 are read as hours and minutes; for minutes and seconds, give data.time "
                      "a scale of 1/60",
                      table_.name()));
    }
  } else if (auto times = table_.unwanted_times(); times && is_out_of_order(*times, table_)) {
    log.times = std::move(times);
  }
  if (source_.run) log.labels = table_.texts(*source_.run);
  const std::optional<double> step = source_.step || !source_.time ? source_.step : plant_.problem().step;
  is_resampled_ = step.has_value();
  Series series = make_series(log, step, plant_.problem().step.value_or(1));
  if (table_.rows() > 2 && series.rows.empty() && source_.time) {
    throw InputError(table_.where(0),
                     "no transition is left: column " + expr::quote(*source_.time) + " has no time stamps",
                     "fill it in, or name another column in data.time");
  }
  if (table_.rows() > 2 && series.rows.size() < 2 && step) {
    throw InputError(table_.name(), fmt::format("the whole log is shorter than one step of {}", *step),
                     "give data.step in the units of the time column; a spreadsheet's serial dates count days");
  }
  if (source_.time && series.pace && !source_.step && !plant_.problem().step)
    remarks_.paces.emplace_back(table_.name(), *series.pace);
  std::ranges::move(series.notes, std::back_inserter(remarks_.notes));
  std::ranges::move(series.warnings, std::back_inserter(remarks_.warnings));
  if (log.times) log.signals.push_back({source_.time.value_or(""), Signal::Kind::kState, std::move(*log.times)});
  note_missing(log.signals);
  return series;
}

}  // namespace dsml::engine
