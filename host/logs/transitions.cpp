#include "host/logs/transitions.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "host/expr/names.hpp"
#include "host/logs/angles.hpp"
#include "host/logs/completeness.hpp"
#include "host/logs/series.hpp"

namespace dsml::engine {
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
        is_log_(std::ranges::none_of(candidates(), [&](int state) { return table_.has(next_header(state)); })),
        states_(choose_states()),
        completeness_(plant, states_) {}

  void read() {
    data_.sources.push_back(table_.name());
    data_.notes.insert(data_.notes.end(), table_.notes().begin(), table_.notes().end());
    const std::vector<int> arguments = needed_arguments();
    const bool has_lags = std::ranges::any_of(
        arguments, [&](int argument) { return needs_history(column(plant_.arguments()[argument])); });
    // Where columns give all the unknowns, a row needs no other.
    if (is_log_ && (!states_.empty() || source_.time || has_lags)) {
      read_log(arguments);
    } else {
      read_rows(arguments);
    }
    if (wanted_ == Wanted::kForFitting) tell_of_losses();
  }

  /// The time of its steps, if it is a log with times.
  [[nodiscard]] std::optional<double> pace() const { return pace_; }

 private:
  static bool needs_history(const Column& mapped) { return mapped.lag > 0 || mapped.derivative; }

  [[nodiscard]] Column column(const std::string& name) const {
    const auto mapped = source_.columns.find(name);
    return mapped == source_.columns.end() ? Column{name} : mapped->second;
  }

  /// In order of preference. The state's own name lets a worksheet stand beside mapped logs.
  [[nodiscard]] std::vector<std::string> next_headers(int state) const {
    const std::string& name = plant_.variables()[state];
    std::vector<std::string> headers = {column(name + "_next").header, name + "_next"};
    if (!needs_history(column(name))) headers.push_back(column(name).header + "_next");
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
    if (source_.run) want(*source_.run);
    return io::Table::read(source_.path, plant_.where(fmt::format("data.files[{}]", index)), wanted);
  }

  [[nodiscard]] std::string header_of(int argument) const {
    const std::string& name = plant_.arguments()[argument];
    const Column mapped = column(name);
    // The rows of a table of transitions are not consecutive, so a lagged value must have its own column.
    return !is_log_ && (needs_history(mapped) || (!table_.has(mapped.header) && table_.has(name))) ? name
                                                                                                   : mapped.header;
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

  [[nodiscard]] std::vector<int> choose_states() const {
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
    return {chosen.begin(), chosen.end()};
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
  [[nodiscard]] Values blank_row() const {
    Values row(next_slot(plant_.state_count()), NAN);
    return row;
  }

  /// False if the transition is of no use.
  bool add(Values values, int row, bool follows) {
    if (!completeness_.admit(values)) return false;
    data_.transitions.add(values, {static_cast<int>(data_.sources.size()) - 1, table_.line(row), follows});
    return true;
  }

  [[nodiscard]] std::string remedy_for_losses() const {
    if (!is_log_ || is_resampled_) return "fill it in, or take the file out of data.files";
    return fmt::format("fill it in, give {}data.step if it is logged at another rate, or do without it",
                       source_.time ? "" : "data.time and ");
  }

  void tell_of_losses() {
    const std::vector<Completeness::Loss> losses = completeness_.losses();
    if (losses.empty() && !completeness_.has_served_a_gp() && !plant_.gp_parts().empty()) {
      data_.warnings.push_back(
          fmt::format("{}: it gives no transition, since no two of its {} row(s) are consecutive steps of one run with "
                      "column {}. Try: "
                      "checking its time stamps and empty rows, or taking it out of data.files.",
                      table_.name(), table_.rows(), expr::quote(completeness_.headers().begin()->second)));
    }
    for (const Completeness::Loss& loss : losses) {
      const std::string cause =
          fmt::format("column {} is missing (empty, NA or NaN) where it is needed", expr::quote(loss.header));
      data_.losses[loss.part] = fmt::format("in {}, {}", table_.name(), cause);
      if (!loss.is_total) continue;
      // A worksheet may wait in data.files for its measurements.
      if (!completeness_.has_served_a_gp() && table_.rows() > 2 && (is_log_ || !loss.is_outcome)) {
        throw InputError(table_.where(0), "no transition is left: " + cause, remedy_for_losses());
      }
      data_.warnings.push_back(fmt::format("{}: {} gives it no transition, since {}. Try: {}.",
                                           plant_.part(loss.part).name, table_.name(), cause, remedy_for_losses()));
    }
  }

  /// Under the problem's own name, as in a worksheet, a column is in the problem's units.
  [[nodiscard]] Values numbers(const std::string& name, const std::string& header) const {
    Values values = table_.numbers(header);
    const Column mapped = column(name);
    const bool is_mapped = header == mapped.header || header == mapped.header + "_next";
    if (!is_mapped ||
        (!is_log_ && (needs_history(mapped) || source_.path.filename().string().starts_with("worksheet"))))
      return values;
    for (double& value : values)
      value = mapped.offset == 0 ? value * mapped.scale : (value * mapped.scale) + mapped.offset;
    return values;
  }

  void check_for_wrapping(int state, std::span<const double> before, std::span<const double> after) {
    if (plant_.part(state).period) return;
    if (auto warning = warn_of_wrapping(plant_.part(state).name, table_.name(), before, after)) {
      data_.warnings.push_back(std::move(*warning));
    }
  }

  /// `columns` has values for the table's rows, under their headers.
  void note_missing(const std::vector<Signal>& columns) {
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
    data_.notes.push_back(fmt::format("{}: {} row{} a missing value (empty, NA or NaN), first here in column {}; {}",
                                      table_.where(rows[0]), rows.size(), rows.size() == 1 ? " has" : "s have",
                                      expr::quote(first),
                                      is_resampled_ ? "each column is resampled from its own samples"
                                                    : "each GP skips the steps that lack what it needs"));
  }

  void read_rows(const std::vector<int>& arguments) {
    std::map<int, Values> columns;
    for (const int argument : arguments) {
      completeness_.name_slot(argument, header_of(argument));
      columns[argument] = numbers(plant_.arguments()[argument], header_of(argument));
    }
    for (const int state : states_) {
      const std::string& name = plant_.variables()[state];
      const std::string header = next_header(state);
      completeness_.name_slot(next_slot(state), header);
      columns[next_slot(state)] = numbers(source_.columns.contains(name + "_next") ? name + "_next" : name, header);
      if (columns.contains(state)) check_for_wrapping(state, columns.at(state), columns.at(next_slot(state)));
    }
    Values values = blank_row();
    std::vector<int> unmeasured;
    for (int row = 0; std::cmp_less(row, table_.rows()); ++row) {
      for (const auto& [slot, cells] : columns) values[slot] = cells[row];
      add(values, row, false);
      if (std::ranges::all_of(std::span(values).subspan(plant_.time_argument() + 1),
                              [](double value) { return std::isnan(value); })) {
        unmeasured.push_back(row);
      }
    }
    if (!unmeasured.empty()) {
      data_.notes.push_back(fmt::format("{}: {} row{} skipped, with the _next columns still empty or missing",
                                        table_.where(unmeasured[0]), unmeasured.size(),
                                        unmeasured.size() == 1 ? "" : "s"));
    }
    for (auto& entry : columns) {
      // Those rows have had their note.
      for (const int row : unmeasured) entry.second[row] = 0;
    }
    std::vector<Signal> signals;
    signals.reserve(columns.size());
    for (auto& [slot, cells] : columns)
      signals.push_back({completeness_.headers().at(slot), Signal::Kind::kState, std::move(cells)});
    if (!completeness_.losses().empty()) note_missing(signals);
  }

  [[nodiscard]] Signal read_signal(int argument) const {
    const std::string header = header_of(argument);
    const Column mapped = column(plant_.arguments()[argument]);
    Signal signal{header, Signal::Kind::kState, numbers(plant_.arguments()[argument], header)};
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

  [[nodiscard]] Series read_series(Log& log) {
    if (source_.time) {
      // Only differences count, so the offset would merely cost digits.
      for (double& time : log.times.emplace(table_.times(*source_.time))) time *= source_.time_scale;
    }
    if (source_.run) log.labels = table_.texts(*source_.run);
    const std::optional<double> step = source_.step || !log.times ? source_.step : plant_.problem().step;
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
    pace_ = series.pace;
    std::ranges::move(series.notes, std::back_inserter(data_.notes));
    std::ranges::move(series.warnings, std::back_inserter(data_.warnings));
    if (log.times) log.signals.push_back({source_.time.value_or(""), Signal::Kind::kState, std::move(*log.times)});
    note_missing(log.signals);
    return series;
  }

  void read_log(const std::vector<int>& arguments) {
    // For each signal, its slot in a transition and how many steps before the transition's end it is read.
    std::vector<std::pair<int, int>> places;
    Log log{table_};
    int history = 0;
    const auto take = [&](int argument, int slot) {
      const int lag = column(plant_.arguments()[argument]).lag;
      history = std::max(history, lag);
      places.emplace_back(slot, lag + (slot == argument ? 1 : 0));
      completeness_.name_slot(slot, log.signals.emplace_back(read_signal(argument)).header);
    };
    for (const int argument : arguments) {
      if (!is_counted(argument)) take(argument, argument);
    }
    for (const int state : states_) {
      take(state, next_slot(state));
      const std::span<const double> logged = log.signals.back().values;
      if (!logged.empty()) check_for_wrapping(state, logged.first(logged.size() - 1), logged.subspan(1));
    }
    const Series series = read_series(log);

    Values values = blank_row();
    int run = 0;
    bool follows = false;
    for (int next = 1; next < std::ssize(series.rows); ++next) {
      run = series.follows[next] ? run + 1 : 0;
      follows = follows && run > history;
      if (run <= history) continue;
      values[plant_.time_argument()] = series.steps[next - 1];
      for (std::size_t index = 0; index < places.size(); ++index) {
        values[places[index].first] = series.values[index][next - places[index].second];
      }
      follows = add(values, series.rows[next], follows);
    }
  }

  const Plant& plant_;
  const DataSource& source_;
  Wanted wanted_;
  LoggedData& data_;
  io::Table table_;
  bool is_log_;
  bool is_resampled_ = false;
  std::optional<double> pace_;
  std::vector<int> states_;  ///< whose next values are read
  Completeness completeness_;
};

/// Files with a step each are as their user wants them.
void check_paces(const std::vector<std::pair<std::string, double>>& paces, LoggedData& data) {
  constexpr double kSameRate = 1.1;
  if (paces.empty()) return;
  const auto [fast, slow] = std::ranges::minmax(paces, {}, &std::pair<std::string, double>::second);
  if (slow.second < kSameRate * fast.second) return;
  data.warnings.push_back(
      fmt::format("{} has a time step of {:.3g} and {} of {:.3g}, yet both count as the plant's one step, which "
                  "distorts the model. "
                  "Try: data.step, to resample both.",
                  fast.first, fast.second, slow.first, slow.second));
}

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
  std::vector<std::pair<std::string, double>> paces;
  for (int index = 0; index < std::ssize(plant.problem().data); ++index) {
    try {
      SourceReader reader(plant, index, wanted, data);
      reader.read();
      const std::optional<double> pace = reader.pace();
      if (pace && !plant.problem().data[index].step && !plant.problem().step)
        paces.emplace_back(data.sources.back(), *pace);
    } catch (const InputError&) {
      if (wanted == Wanted::kForFitting) throw;
    }
  }
  check_paces(paces, data);
  return data;
}

}  // namespace dsml::engine
