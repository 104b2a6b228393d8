#include "host/model/dataset.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "host/expr/names.hpp"
#include "host/model/series.hpp"

namespace dsml::model {
namespace {

using Values = std::vector<double>;

/// Turns transitions into observations.
class Collector {
 public:
  explicit Collector(const Plant& plant)
      : plant_(plant), features_(plant.gp_states().size()), variables_(plant.variables().size()) {
    dataset_.gps.resize(features_.size());
    for (const std::string& name : plant.recorded()) recorded_.push_back(index_of(plant.variables(), name));
  }

  /// `values` has Plant::recorded, then the next value of each state with a GP.
  void add(const Values& values, const io::Table& table, int row, bool follows) {
    for (std::size_t index = 0; index < recorded_.size(); ++index) variables_[recorded_[index]] = values[index];
    for (std::size_t gp = 0; gp < features_.size(); ++gp) {
      const int state = plant_.gp_states()[gp];
      const double target = values[recorded_.size() + gp] - plant_.known(state)(variables_);
      if (!kernels::is_tame(target) || !std::ranges::all_of(values, kernels::is_tame)) {
        throw InputError(
            table.where(row),
            fmt::format("a value, or the known part of '{}', is not finite or is beyond 1e100 here",
                        plant_.variables()[state]),
            "correct or remove the row, or check the expression " + expr::quote(plant_.known(state).source().text));
      }
      dataset_.gps[gp].targets.push_back(target);
      for (const std::string& name : plant_.gp(state).features) {
        features_[gp].push_back(variables_[index_of(plant_.variables(), name)]);
      }
    }
    dataset_.origins.push_back({static_cast<int>(dataset_.sources.size()) - 1, table.line(row), follows});
  }

  Dataset& dataset() { return dataset_; }

  Dataset finish() {
    for (std::size_t gp = 0; gp < features_.size(); ++gp) {
      dataset_.gps[gp].points = numeric::Matrix::from_rows(
          features_[gp], static_cast<int>(plant_.gp(plant_.gp_states()[gp]).features.size()));
    }
    return std::move(dataset_);
  }

 private:
  const Plant& plant_;
  Dataset dataset_;
  std::vector<Values> features_;
  std::vector<int> recorded_;
  Values variables_;
};

class SourceReader {
 public:
  SourceReader(const Plant& plant, int index, Collector& collector)
      : plant_(plant), source_(plant.problem().data[index]), collector_(collector), table_(open(index)) {}

  void read() {
    Dataset& dataset = collector_.dataset();
    dataset.sources.push_back(table_.name());
    dataset.notes.insert(dataset.notes.end(), table_.notes().begin(), table_.notes().end());
    const std::size_t before = dataset.origins.size();
    if (std::ranges::any_of(plant_.gp_states(), [&](int state) { return table_.has(next_header(state)); })) {
      read_transitions();
    } else {
      read_log();
    }
    if (dataset.origins.size() == before) dataset.notes.push_back(table_.name() + ": holds no complete transition");
  }

 private:
  [[nodiscard]] Column column(const std::string& name) const {
    const auto mapped = source_.columns.find(name);
    return mapped == source_.columns.end() ? Column{name} : mapped->second;
  }

  /// In order of preference. The state's own name lets a worksheet stand beside mapped logs.
  [[nodiscard]] std::vector<std::string> next_headers(int state) const {
    const std::string& name = plant_.variables()[state];
    std::vector<std::string> headers = {column(name + "_next").header, name + "_next"};
    if (column(name).lag == 0) headers.push_back(column(name).header + "_next");
    return headers;
  }

  [[nodiscard]] std::string next_header(int state) const {
    const std::vector<std::string> headers = next_headers(state);
    const auto found = std::ranges::find_if(headers, [&](const std::string& header) { return table_.has(header); });
    return found == headers.end() ? headers[0] : *found;
  }

  [[nodiscard]] io::Table open(int index) const {
    if (source_.path.empty()) return {source_.values, fmt::format("data.files[{}]", index)};
    std::vector<std::string> wanted;
    const auto want = [&](const std::string& header) {
      if (index_of(wanted, header) < 0) wanted.push_back(header);
    };
    for (const std::string& name : plant_.recorded()) {
      want(name);
      want(column(name).header);
    }
    for (const int state : plant_.gp_states()) {
      want(column(plant_.variables()[state]).header);
      std::ranges::for_each(next_headers(state), want);
    }
    if (source_.time) want(*source_.time);
    return io::Table::read(source_.path, plant_.where(fmt::format("data.files[{}]", index)), wanted);
  }

  void note_dropped(int count, int first_row, const char* why) {
    if (count == 0) return;
    collector_.dataset().notes.push_back(fmt::format("{}: {} row{} {}{}", table_.where(first_row), count,
                                                     count == 1 ? "" : "s", why,
                                                     count == 1 ? "" : "; this is the first"));
  }

  [[noreturn]] void reject_as_incomplete() const {
    throw InputError(table_.where(0), "no transition is left: a needed value is missing (empty, NA or NaN) throughout",
                     "fill in the empty column, or take the file out of data.files");
  }

  void read_transitions() {
    std::vector<Values> columns;
    for (const std::string& name : plant_.recorded()) {
      // The rows are not consecutive, so a lagged value must have its own column.
      const Column mapped = column(name);
      const bool use_own = mapped.lag != 0 || (!table_.has(mapped.header) && table_.has(name));
      columns.push_back(table_.numbers(use_own ? name : mapped.header));
    }
    for (const int state : plant_.gp_states()) columns.push_back(table_.numbers(next_header(state)));

    std::vector<int> unmeasured;
    std::vector<int> incomplete;
    Values values(columns.size());
    const auto is_nan = [](double value) { return std::isnan(value); };
    for (int row = 0; std::cmp_less(row, table_.rows()); ++row) {
      std::ranges::transform(columns, values.begin(), [&](const Values& column) { return column[row]; });
      if (std::ranges::none_of(values, is_nan)) {
        collector_.add(values, table_, row, false);
      } else {
        (std::all_of(values.begin() + std::ssize(plant_.recorded()), values.end(), is_nan) ? unmeasured : incomplete)
            .push_back(row);
      }
    }
    if (!unmeasured.empty()) {
      note_dropped(static_cast<int>(unmeasured.size()), unmeasured[0],
                   "skipped, with the _next columns still empty or missing");
    }
    if (!incomplete.empty() && incomplete.size() == table_.rows() && table_.rows() > 2) reject_as_incomplete();
    if (!incomplete.empty()) note_dropped(static_cast<int>(incomplete.size()), incomplete[0], kDropped);
  }

  void read_log() {
    std::vector<std::string> names = plant_.recorded();
    for (const int state : plant_.gp_states()) names.push_back(plant_.variables()[state]);
    std::vector<Signal> signals;
    std::vector<int> lags;
    for (const std::string& name : names) {
      const Column mapped = column(name);
      // A state that remembers an earlier input is resampled as that input is.
      const bool is_input = std::ranges::any_of(
          plant_.problem().inputs, [&](const std::string& input) { return column(input).header == mapped.header; });
      signals.push_back({table_.numbers(mapped.header), is_input});
      lags.push_back(mapped.lag);
    }
    std::optional<Values> times;
    if (source_.time) times = table_.times(*source_.time);
    const Series series = make_series(table_, signals, times, source_.step);
    if (table_.rows() > 1 && series.dropped_rows + 1 >= static_cast<int>(table_.rows())) reject_as_incomplete();
    if (table_.rows() > 2 && series.rows.size() < 2 && source_.step) {
      throw InputError(table_.name(), fmt::format("the whole log is shorter than one step of {}", *source_.step),
                       "give data.step in the units of the time column; a spreadsheet's serial dates count days");
    }
    note_dropped(series.dropped_rows, series.first_dropped_row, kDropped);
    if (series.time_gaps > 0) {
      collector_.dataset().notes.push_back(
          fmt::format("{}: {} gap(s) in time; no transition spans one", table_.name(), series.time_gaps));
    }

    const int history = std::ranges::max(lags);
    Values values(names.size());
    int run = 0;
    for (int next = 1; next < std::ssize(series.rows); ++next) {
      run = series.follows[next] ? run + 1 : 0;
      if (run <= history) continue;
      for (std::size_t index = 0; index < names.size(); ++index) {
        values[index] = series.signals[index].values[next - lags[index] - (index < plant_.recorded().size() ? 1 : 0)];
      }
      collector_.add(values, table_, series.rows[next], run > history + 1);
    }
  }

  static constexpr const char* kDropped = "dropped for a missing value (empty, NA or NaN)";

  const Plant& plant_;
  const DataSource& source_;
  Collector& collector_;
  io::Table table_;
};

}  // namespace

Observations Observations::select(std::span<const int> chosen) const {
  Observations subset{points.select_rows(chosen), {}};
  for (const int row : chosen) {
    subset.targets.push_back(targets[row]);
    if (!repeats.empty()) subset.repeats.push_back(repeats[row]);
  }
  return subset;
}

std::string Dataset::where(int row) const {
  return fmt::format("{}:{}", sources[origins[row].source], origins[row].line);
}

Dataset load_dataset(const Plant& plant) {
  Collector collector(plant);
  collector.dataset().notes = plant.problem().notes;
  for (int index = 0; !plant.gp_states().empty() && index < std::ssize(plant.problem().data); ++index) {
    SourceReader(plant, index, collector).read();
  }
  return collector.finish();
}

}  // namespace dsml::model
