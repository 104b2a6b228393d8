#include "host/logs/transitions.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "host/expr/names.hpp"

#include "host/logs/completeness.hpp"
#include "host/logs/source_table.hpp"

namespace dsml::engine {
namespace {

using Values = std::vector<double>;

/// The states whose next values may be of use.
std::vector<int> candidates(const Plant& plant, Wanted wanted) {
  std::vector<int> states;
  for (int state = 0; state < plant.state_count(); ++state) {
    if (wanted == Wanted::kEveryState || !plant.part(state).sensor_std ||
        std::ranges::count(plant.observed_states(), state) > 0) {
      states.push_back(state);
    }
  }
  return states;
}

bool is_needed(const Plant& plant, int argument, const std::vector<int>& states) {
  return index_of(plant.coordinates(), plant.arguments()[argument]) >= 0 ||
         std::ranges::any_of(states, [&](int state) -> bool { return plant.step().uses[state][argument]; });
}

std::vector<std::string> names_needed(const Plant& plant, const std::vector<int>& states) {
  std::vector<std::string> names;
  for (int argument = 0; argument < std::ssize(plant.arguments()); ++argument) {
    if (is_needed(plant, argument, states)) names.push_back(plant.arguments()[argument]);
  }
  return names;
}

class SourceReader : public SourceTable {
 public:
  SourceReader(const Plant& plant, int index, Wanted wanted, LoggedData& data)
      : SourceTable(plant, index, names_needed(plant, candidates(plant, wanted)), candidates(plant, wanted), data),
        wanted_(wanted),
        data_(data),
        states_(choose_states()),
        completeness_(plant, states_) {}

  void read() {
    introduce();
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

 private:
  [[nodiscard]] std::string header_of(int argument) const {
    return SourceTable::header_of(plant_.arguments()[argument]);
  }

  [[nodiscard]] bool is_counted(int argument) const { return argument == plant_.time_argument() && counts_steps(); }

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
    for (const int state : candidates(plant_, wanted_)) {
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
      if (is_needed(plant_, argument, states_)) arguments.push_back(argument);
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

  void read_rows(const std::vector<int>& arguments) {
    std::map<int, Values> columns;
    for (const int argument : arguments) {
      completeness_.name_slot(argument, header_of(argument));
      columns[argument] = numbers(plant_.arguments()[argument], header_of(argument));
    }
    for (const int state : states_) {
      completeness_.name_slot(next_slot(state), next_header(state));
      columns[next_slot(state)] = next_numbers(state);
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

  void read_log(const std::vector<int>& arguments) {
    // For each signal, its slot in a transition and how many steps before the transition's end it is read.
    std::vector<std::pair<int, int>> places;
    Log log{table_};
    int history = 0;
    const auto take = [&](int argument, int slot) {
      const int lag = column(plant_.arguments()[argument]).lag;
      history = std::max(history, lag);
      places.emplace_back(slot, lag + (slot == argument ? 1 : 0));
      completeness_.name_slot(
          slot, log.signals.emplace_back(read_signal(plant_.arguments()[argument], Signal::Kind::kState)).header);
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

  Wanted wanted_;
  LoggedData& data_;
  std::vector<int> states_;  ///< whose next values are read
  Completeness completeness_;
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
  LoggedData data{{}, Transitions(plant)};

  for (int index = 0; index < std::ssize(plant.problem().data); ++index) {
    try {
      SourceReader(plant, index, wanted, data).read();
    } catch (const InputError&) {
      if (wanted == Wanted::kForFitting) throw;
    }
  }
  data.check_paces();
  return data;
}

}  // namespace dsml::engine
