#include "host/logs/episodes.hpp"

#include <fmt/format.h>

#include <ranges>

namespace dsml::engine {
namespace {

std::vector<int> sensors_in_use(const Plant& plant) {
  std::vector<int> sensors;
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    if (!plant.sensors()[sensor].hidden) sensors.push_back(sensor);
  }
  return sensors;
}

std::vector<std::string> names_in_use(const Plant& plant) {
  std::vector<std::string> names = plant.arguments();
  for (const Output& output : plant.problem().outputs) names.push_back(output.name);
  std::erase_if(names, [&](const std::string& name) {
    const int state = index_of(plant.variables(), name);
    return state >= 0 && state < plant.state_count() && plant.part(state).hidden;
  });
  return names;
}

/// False for a sensor, an input or t that nothing to be learnt depends on, which a log may leave out.
bool bears_on_learning(const Plant& plant, const std::string& name) {
  const int argument = index_of(plant.arguments(), name);
  if (argument < 0 || index_of(plant.coordinates(), name) >= 0) return true;
  for (int state = 0; state < plant.state_count(); ++state) {
    const std::vector<bool>& uses = plant.step().uses[state];
    const bool learns = !plant.steps_stand_alone() || plant.part(state).gp || !plant.part(state).sensor_std ||
                        std::find(uses.begin() + plant.time_argument() + 1, uses.end(), true) != uses.end();
    if (learns && (uses[argument] || state == argument)) return true;
  }
  return false;
}

class EpisodeReader : SourceTable {
 public:
  EpisodeReader(const Plant& plant, int index, Remarks& remarks, std::vector<Episode>& episodes)
      : SourceTable(plant, index, names_in_use(plant), sensors_in_use(plant), remarks),
        index_(index),
        remarks_(remarks),
        episodes_(episodes) {
    for (const State& sensor : plant.sensors()) names_.push_back(sensor.name);
    names_.insert(names_.end(), plant.problem().inputs.begin(), plant.problem().inputs.end());
    names_.emplace_back("t");
  }

  /// Gives the sensors that it has no column for.
  std::vector<int> read() {
    introduce();
    std::vector<int> lacking;
    for (const int sensor : sensors_in_use(plant_)) {
      const bool is_there = table_.has(header_of(names_[sensor])) || table_.has(next_header(sensor)) ||
                            (is_log_ && source_.columns.contains(names_[sensor]));
      if (!is_there) lacking.push_back(sensor);
      if (is_there && has_its_inputs(sensor)) slots_.push_back(sensor);
    }
    if (slots_.empty() && !lacking.empty()) reject(lacking[0]);
    for (int slot = plant_.sensor_count(); slot < std::ssize(names_); ++slot) {
      const bool is_time = slot + 1 == std::ssize(names_);
      if (is_time ? !counts_steps() && is_used("t") : table_.has(header_of(names_[slot])) && is_used(names_[slot]))
        slots_.push_back(slot);
      if (!is_time && bears_on_learning(plant_, names_[slot])) table_.require(header_of(names_[slot]));
    }
    for (const Unknown& unknown : plant_.problem().unknowns) {
      if (!table_.has(header_of(unknown.name))) continue;
      remarks_.warnings.push_back(
          fmt::format("{}: its column for {} is not used, since the filter learns that from the sensors. Try: "
                      "making it a state with a gp, if it is measured.",
                      table_.name(), expr::quote(unknown.name)));
    }
    const std::size_t before = episodes_.size();
    is_log_ ? read_log() : read_rows();
    if (is_log_ && episodes_.size() == before) {
      remarks_.warnings.push_back(
          fmt::format("{}: it gives no step, since no two of its {} row(s) are consecutive and have their inputs "
                      "and a reading. Try: checking its time stamps and empty cells, or taking it out of data.files.",
                      table_.name(), table_.rows()));
    }
    return lacking;
  }

  void reject(int sensor) const { static_cast<void>(numbers(names_[sensor], header_of(names_[sensor]))); }

 private:
  [[nodiscard]] bool is_used(const std::string& name) const {
    const int argument = index_of(plant_.arguments(), name);
    return index_of(plant_.coordinates(), name) >= 0 ||
           std::ranges::any_of(plant_.step().uses,
                               [&](const std::vector<bool>& uses) -> bool { return uses[argument]; });
  }

  [[nodiscard]] bool has_its_inputs(int sensor) const {
    return sensor >= plant_.state_count() || std::ranges::all_of(plant_.problem().inputs, [&](const std::string& name) {
             return !plant_.step().uses[sensor][index_of(plant_.arguments(), name)] || table_.has(header_of(name));
           });
  }

  /// With t as its last signal.
  [[nodiscard]] Episode::Instant blank_instant(int row) const {
    Episode::Instant instant{std::vector<double>(names_.size()), 0, table_.line(row)};
    std::fill_n(instant.signals.begin(), plant_.sensor_count(), NAN);
    return instant;
  }

  void add(Episode& episode, Episode::Instant instant) const {
    if (std::ranges::any_of(instant.signals,
                            [](double value) { return !std::isnan(value) && !kernels::is_tame(value); })) {
      throw InputError(fmt::format("{}:{}", table_.name(), instant.line), "a value is beyond 1e100",
                       "correct or remove the row");
    }
    instant.time = instant.signals.back();
    instant.signals.pop_back();
    episode.instants.push_back(std::move(instant));
  }

  [[nodiscard]] bool has_inputs(const Episode::Instant& instant) const {
    return std::none_of(instant.signals.begin() + plant_.sensor_count(), instant.signals.end(),
                        [](double value) { return std::isnan(value); }) &&
           !std::isnan(instant.time);
  }
  [[nodiscard]] bool has_reading(const Episode::Instant& instant) const {
    return std::any_of(instant.signals.begin(), instant.signals.begin() + plant_.sensor_count(),
                       [](double value) { return !std::isnan(value); });
  }

  /// False if nothing is left of it, once the ends without readings are cut off.
  bool finish(Episode& episode) {
    std::vector<Episode::Instant>& instants = episode.instants;
    const auto is_read = [&](const Episode::Instant& instant) { return has_reading(instant); };
    while (!instants.empty() && !is_read(instants.back())) instants.pop_back();
    if (!episode.is_start) instants.erase(instants.begin(), std::ranges::find_if(instants, is_read));
    for (int sensor = 0; sensor < plant_.state_count() && is_log_; ++sensor) {
      for (std::size_t index = plant_.is_echo(sensor) ? 1 : instants.size(); index < instants.size(); ++index)
        instants[index].signals[sensor] = NAN;
    }
    const bool is_kept = episode.steps() > 0;
    episode.source = index_;
    if (is_kept) episodes_.push_back(std::move(episode));
    episode = {};
    return is_kept;
  }

  void read_rows() {
    std::map<int, std::vector<double>> now;
    std::map<int, std::vector<double>> next;
    for (const int slot : slots_) {
      const bool is_sensor = slot < plant_.sensor_count();
      if (!is_sensor || table_.has(header_of(names_[slot]))) now[slot] = numbers(names_[slot], header_of(names_[slot]));
      if (is_sensor && table_.has(next_header(slot))) next[slot] = next_numbers(slot);
    }
    std::vector<int> skipped;
    for (int row = 0; std::cmp_less(row, table_.rows()); ++row) {
      Episode episode;
      Episode::Instant instant = blank_instant(row);
      for (const auto& [slot, cells] : now) instant.signals[slot] = cells[row];
      add(episode, instant);
      std::fill_n(instant.signals.begin(), plant_.sensor_count(), NAN);
      for (const auto& [slot, cells] : next) instant.signals[slot] = cells[row];
      instant.signals.back() += 1;
      add(episode, instant);
      if (!has_inputs(episode.instants[0]) || !finish(episode)) skipped.push_back(row);
    }
    if (skipped.empty()) return;
    remarks_.notes.push_back(
        fmt::format("{}: {} row{} skipped, with an input or the _next columns still empty or missing",
                    table_.where(skipped[0]), skipped.size(), skipped.size() == 1 ? "" : "s"));
  }

  void read_log() {
    Log log{table_};
    int history = 0;
    for (const int slot : slots_) {
      history = std::max(history, column(names_[slot]).lag);
      const std::span<const double> logged =
          log.signals.emplace_back(read_signal(names_[slot], Signal::Kind::kReading)).values;
      if (slot < plant_.state_count() && !logged.empty())
        check_for_wrapping(slot, logged.first(logged.size() - 1), logged.subspan(1));
    }
    const Series series = read_series(log);
    Episode episode;
    bool is_at_start = false;
    for (int index = 0, run = 0; index < std::ssize(series.rows); ++index) {
      run = series.follows[index] ? run + 1 : 0;
      if (run == 0) finish(episode);
      if (run < history) continue;
      Episode::Instant instant = blank_instant(series.rows[index]);
      instant.signals.back() = series.steps[index];
      for (std::size_t place = 0; place < slots_.size(); ++place) {
        instant.signals[slots_[place]] = series.values[place][index - column(names_[slots_[place]]).lag];
      }
      // A first row without any value, such as dashes for units, is no step of the run.
      is_at_start = is_at_start || series.steps[index] == history;
      if (episode.instants.empty()) episode.is_start = is_at_start;
      is_at_start = is_at_start && std::ranges::all_of(instant.signals | std::views::take(names_.size() - 1),
                                                       [](double value) { return std::isnan(value); });
      add(episode, std::move(instant));
      if (!has_inputs(episode.instants.back())) finish(episode);
    }
    finish(episode);
  }

  int index_;
  Remarks& remarks_;
  std::vector<Episode>& episodes_;
  std::vector<std::string> names_;  ///< the sensors, the inputs, then t
  std::vector<int> slots_;          ///< those of them that it reads
};

}  // namespace

std::vector<Episode> read_episodes(const Plant& plant, Remarks& remarks) {
  std::vector<Episode> episodes;
  const auto files = static_cast<int>(plant.problem().data.size());
  std::map<int, int> files_without;
  for (int index = 0; index < files; ++index) {
    EpisodeReader reader(plant, index, remarks, episodes);
    for (const int sensor : reader.read()) {
      const std::string& name = plant.sensors()[sensor].name;
      if (!bears_on_learning(plant, name)) continue;
      if (++files_without[sensor] == files) reader.reject(sensor);
      remarks.notes.push_back(fmt::format("{}: it has no column for {}, so the other sensors are read alone",
                                          remarks.sources.back(), expr::quote(name)));
    }
  }
  remarks.check_paces();
  return episodes;
}

}  // namespace dsml::engine
