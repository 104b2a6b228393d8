#include "host/model/transitions.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "host/model/angles.hpp"
#include "host/model/series.hpp"

namespace dsml::model {
namespace {

using Values = std::vector<double>;

class SourceReader {
 public:
  SourceReader(const Plant& plant, int index, Wanted wanted, LoggedData& data)
      : plant_(plant),
        source_(plant.problem().data[index]),
        wanted_(wanted),
        data_(data),
        table_(open(index)),
        is_log_(std::ranges::none_of(candidates(), [&](int state) { return table_.has(next_header(state)); })) {}

  void read() {
    data_.sources.push_back(table_.name());
    data_.notes.insert(data_.notes.end(), table_.notes().begin(), table_.notes().end());
    choose_states();
    const int before = data_.transitions.rows();
    const std::vector<int> arguments = needed_arguments();
    const bool has_lags =
        std::ranges::any_of(arguments, [&](int argument) { return column(plant_.arguments()[argument]).lag > 0; });
    // Where columns give all the unknowns, a row needs no other.
    if (is_log_ && (!states_.empty() || source_.time || has_lags)) {
      read_log(arguments);
    } else {
      read_rows(arguments);
    }
    if (data_.transitions.rows() == before) data_.notes.push_back(table_.name() + ": holds no complete transition");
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

  /// The states whose next values may be of use.
  [[nodiscard]] std::vector<int> candidates() const {
    std::vector<int> states;
    for (int state = 0; state < plant_.state_count(); ++state) {
      if (wanted_ == Wanted::kEveryState || !plant_.part(state).sensor_std ||
          std::ranges::count(plant_.observed_states(), state) > 0) {
        states.push_back(state);
      }
    }
    return states;
  }

  [[nodiscard]] bool is_needed(int argument, const std::vector<int>& states) const {
    return index_of(plant_.coordinates(), plant_.arguments()[argument]) >= 0 ||
           std::ranges::any_of(states, [&](int state) -> bool { return plant_.step().uses[state][argument]; });
  }

  [[nodiscard]] io::Table open(int index) const {
    if (source_.path.empty()) return {source_.values, fmt::format("data.files[{}]", index)};
    std::vector<std::string> wanted;
    const auto want = [&](const std::string& header) {
      if (index_of(wanted, header) < 0) wanted.push_back(header);
    };
    const std::vector<int> states = candidates();
    for (int argument = 0; argument < std::ssize(plant_.arguments()); ++argument) {
      if (!is_needed(argument, states)) continue;
      want(plant_.arguments()[argument]);
      want(column(plant_.arguments()[argument]).header);
    }
    for (const int state : states) {
      want(column(plant_.variables()[state]).header);
      std::ranges::for_each(next_headers(state), want);
    }
    if (source_.time) want(*source_.time);
    return io::Table::read(source_.path, plant_.where(fmt::format("data.files[{}]", index)), wanted);
  }

  [[nodiscard]] std::string header_of(int argument) const {
    const std::string& name = plant_.arguments()[argument];
    const Column mapped = column(name);
    // The rows of a table of transitions are not consecutive, so a lagged value must have its own column.
    return !is_log_ && (mapped.lag != 0 || (!table_.has(mapped.header) && table_.has(name))) ? name : mapped.header;
  }

  /// In a log, t counts the steps. A column of that name more often holds seconds, so it has to be mapped.
  [[nodiscard]] bool is_counted(int argument) const {
    return argument == plant_.time_argument() && is_log_ && !source_.columns.contains("t");
  }

  [[nodiscard]] bool gives(int unknown_part) const {
    return table_.has(header_of(plant_.argument_of(unknown_part))) ||
           (is_log_ && source_.columns.contains(plant_.part(unknown_part).name));
  }

  [[nodiscard]] int columns_lacked_by(int state) const {
    int count = table_.has(is_log_ ? header_of(state) : next_header(state)) ? 0 : 1;
    for (int argument = 0; argument <= plant_.time_argument(); ++argument) {
      if (plant_.step().uses[state][argument] && !is_counted(argument) && !table_.has(header_of(argument))) ++count;
    }
    return count;
  }

  void choose_states() {
    std::set<int> chosen;
    for (const int state : candidates()) {
      const bool is_useful = !is_log_ || wanted_ == Wanted::kEveryState || !plant_.part(state).sensor_std;
      if (plant_.part(state).gp || (is_useful && columns_lacked_by(state) == 0)) chosen.insert(state);
    }
    for (const int part : plant_.gp_parts()) {
      if (part < plant_.state_count() || gives(part)) continue;
      std::vector<int> reached;
      std::ranges::copy_if(plant_.observed_states(), std::back_inserter(reached), [&](int state) {
        return plant_.step().uses[state][plant_.argument_of(part)] && !plant_.part(state).gp;
      });
      std::ranges::stable_sort(reached, {}, [&](int state) { return columns_lacked_by(state); });
      // The first is read even if it lacks a column, for the error to name that.
      for (const int state : reached) {
        if (state == reached[0] || columns_lacked_by(state) == 0) chosen.insert(state);
      }
    }
    states_.assign(chosen.begin(), chosen.end());
  }

  [[nodiscard]] std::vector<int> needed_arguments() const {
    std::vector<int> arguments;
    for (int argument = 0; argument <= plant_.time_argument(); ++argument) {
      if (is_needed(argument, states_)) arguments.push_back(argument);
    }
    for (int part = plant_.state_count(); part < plant_.part_count(); ++part) {
      if (gives(part)) arguments.push_back(plant_.argument_of(part));
    }
    return arguments;
  }

  [[nodiscard]] int next_slot(int state) const { return static_cast<int>(plant_.arguments().size()) + state; }
  [[nodiscard]] Values blank_row() const { return Values(next_slot(plant_.state_count()), NAN); }

  void add(const Values& values, int row, bool follows) {
    data_.transitions.add(values, {static_cast<int>(data_.sources.size()) - 1, table_.line(row), follows});
  }

  void check_for_wrapping(int state, std::span<const double> before, std::span<const double> after) {
    if (plant_.part(state).period) return;
    if (auto warning = warn_of_wrapping(plant_.part(state).name, table_.name(), before, after)) {
      data_.warnings.push_back(std::move(*warning));
    }
  }

  void note_dropped(int count, int first_row, const char* why) {
    if (count == 0) return;
    data_.notes.push_back(fmt::format("{}: {} row{} {}{}", table_.where(first_row), count, count == 1 ? "" : "s", why,
                                      count == 1 ? "" : "; this is the first"));
  }

  [[noreturn]] void reject_as_incomplete() const {
    throw InputError(table_.where(0), "no transition is left: a needed value is missing (empty, NA or NaN) throughout",
                     "fill in the empty column, or take the file out of data.files");
  }

  void read_rows(const std::vector<int>& arguments) {
    std::map<int, Values> columns;
    for (const int argument : arguments) columns[argument] = table_.numbers(header_of(argument));
    for (const int state : states_) {
      columns[next_slot(state)] = table_.numbers(next_header(state));
      if (columns.contains(state)) check_for_wrapping(state, columns.at(state), columns.at(next_slot(state)));
    }

    std::vector<int> unmeasured;
    std::vector<int> incomplete;
    Values values = blank_row();
    for (int row = 0; std::cmp_less(row, table_.rows()); ++row) {
      bool has_outcome = false;
      bool is_complete = true;
      for (const auto& [slot, column] : columns) {
        values[slot] = column[row];
        const bool is_outcome = slot > plant_.time_argument();
        // An unknown may follow from the states, and a few states may do for it.
        const bool is_required = !is_outcome || (slot >= next_slot(0) && plant_.part(slot - next_slot(0)).gp);
        has_outcome = has_outcome || (is_outcome && !std::isnan(values[slot]));
        is_complete = is_complete && !(is_required && std::isnan(values[slot]));
      }
      if (has_outcome && is_complete) {
        add(values, row, false);
      } else {
        (has_outcome ? incomplete : unmeasured).push_back(row);
      }
    }
    if (!unmeasured.empty()) {
      note_dropped(static_cast<int>(unmeasured.size()), unmeasured[0],
                   "skipped, with the _next columns still empty or missing");
    }
    if (!incomplete.empty() && incomplete.size() == table_.rows() && table_.rows() > 2) reject_as_incomplete();
    if (!incomplete.empty()) note_dropped(static_cast<int>(incomplete.size()), incomplete[0], kDropped);
  }

  [[nodiscard]] Signal read_signal(int argument) const {
    const std::string header = header_of(argument);
    // A state that remembers an earlier input is resampled as that input is.
    const bool is_held = argument > plant_.time_argument() ||
                         std::ranges::any_of(plant_.problem().inputs,
                                             [&](const std::string& input) { return column(input).header == header; });
    Signal signal{table_.numbers(header), is_held};
    if (argument >= plant_.state_count()) return signal;
    if (const std::optional<double>& period = plant_.part(argument).period) unwrap(signal.values, *period);
    return signal;
  }

  [[nodiscard]] Series read_series(const std::vector<Signal>& signals) {
    std::optional<Values> times;
    if (source_.time) times = table_.times(*source_.time);
    const std::optional<double> step = source_.step || !times ? source_.step : plant_.problem().step;
    Series series = make_series(table_, signals, times, step);
    if (table_.rows() > 1 && series.dropped_rows + 1 >= static_cast<int>(table_.rows())) reject_as_incomplete();
    if (table_.rows() > 2 && series.rows.size() < 2 && step) {
      throw InputError(table_.name(), fmt::format("the whole log is shorter than one step of {}", *step),
                       "give data.step in the units of the time column; a spreadsheet's serial dates count days");
    }
    note_dropped(series.dropped_rows, series.first_dropped_row, kDropped);
    if (series.time_gaps > 0) {
      data_.notes.push_back(
          fmt::format("{}: {} gap(s) in time; no transition spans one", table_.name(), series.time_gaps));
    }
    return series;
  }

  void read_log(const std::vector<int>& arguments) {
    // For each signal, its slot in a transition and how many steps before the transition's end it is read.
    std::vector<std::pair<int, int>> places;
    std::vector<Signal> signals;
    int history = 0;
    const auto take = [&](int argument, int slot) {
      const int lag = column(plant_.arguments()[argument]).lag;
      history = std::max(history, lag);
      places.emplace_back(slot, lag + (slot == argument ? 1 : 0));
      signals.push_back(read_signal(argument));
    };
    for (const int argument : arguments) {
      if (!is_counted(argument)) take(argument, argument);
    }
    for (const int state : states_) {
      take(state, next_slot(state));
      const std::span<const double> logged = signals.back().values;
      if (!logged.empty()) check_for_wrapping(state, logged.first(logged.size() - 1), logged.subspan(1));
    }
    const Series series = read_series(signals);

    Values values = blank_row();
    int run = 0;
    for (int next = 1; next < std::ssize(series.rows); ++next) {
      run = series.follows[next] ? run + 1 : 0;
      if (run <= history) continue;
      values[plant_.time_argument()] = series.steps[next - 1];
      for (std::size_t index = 0; index < places.size(); ++index) {
        values[places[index].first] = series.signals[index].values[next - places[index].second];
      }
      add(values, series.rows[next], run > history + 1);
    }
  }

  static constexpr const char* kDropped = "dropped for a missing value (empty, NA or NaN)";

  const Plant& plant_;
  const DataSource& source_;
  Wanted wanted_;
  LoggedData& data_;
  io::Table table_;
  bool is_log_;
  std::vector<int> states_;  ///< whose next values are read
};

}  // namespace

std::vector<double> Transitions::typical_changes(const Plant& plant) const {
  std::vector<double> changes;
  for (int state = 0; state < plant.state_count(); ++state) {
    const std::optional<double>& period = plant.part(state).period;
    double sum = 0;
    int count = 0;
    for (int row = 0; row < rows(); ++row) {
      const double change = next(row)[state] - arguments(row)[state];
      if (!kernels::is_tame(change)) continue;
      sum += std::pow(period ? std::remainder(change, *period) : change, 2);
      ++count;
    }
    changes.push_back(std::sqrt(sum / std::max(1, count)));
  }
  return changes;
}

LoggedData read_transitions(const Plant& plant, Wanted wanted) {
  LoggedData data{Transitions(plant)};
  for (int index = 0; index < std::ssize(plant.problem().data); ++index) {
    try {
      SourceReader(plant, index, wanted, data).read();
    } catch (const InputError&) {
      if (wanted == Wanted::kForFitting) throw;
    }
  }
  return data;
}

}  // namespace dsml::model
