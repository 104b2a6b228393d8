#include "host/starter/table_outline.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "host/expr/names.hpp"
#include "host/io/header.hpp"
#include "host/io/table.hpp"
#include "host/numeric/statistics.hpp"
#include "host/plant/plant.hpp"
#include "host/report/wording.hpp"
#include "kernels/gp/covariance.hpp"

namespace dsml::report {
namespace {

using Words = std::initializer_list<std::string_view>;

std::string identifier_for(const std::string& header, const std::vector<std::string>& taken) {
  std::string name;
  // What follows a bracket is a unit, unless it is an index.
  std::size_t end = header.find_first_of("([", 1);
  while (end != std::string::npos && header.find_first_not_of("0123456789", end + 1) == header.find(']', end)) {
    end = header.find_first_of("([", end + 1);
  }
  for (const char letter :
       header.substr(0, end).substr(header.starts_with("field.") ? std::string_view("field.").size() : 0)) {
    const bool is_usable = std::isalnum(static_cast<unsigned char>(letter)) != 0 || letter == '_';
    if (is_usable || (!name.empty() && name.back() != '_')) name += is_usable ? letter : '_';
  }
  while (name.size() > 1 && name.back() == '_') name.pop_back();
  if (!expr::is_identifier(name)) name.insert(0, "x");
  while (index_of({"t", "pi", "and", "or", "if"}, name) >= 0 || index_of(taken, name) >= 0) name += '_';
  return name;
}

/// The header's runs of letters, in lower case. A capital after a small letter starts a new one.
std::vector<std::string> words_of(const std::string& header) {
  std::vector<std::string> words;
  unsigned char last = 0;
  for (const unsigned char letter : header) {
    if (std::isalpha(letter) != 0) {
      if (std::isalpha(last) == 0 || (std::islower(last) != 0 && std::isupper(letter) != 0)) words.emplace_back();
      words.back() += static_cast<char>(std::tolower(letter));
    }
    last = letter;
  }
  return words;
}

bool has_word(const std::string& header, Words listed) {
  const std::vector<std::string> words = words_of(header);
  return std::ranges::find_first_of(words, listed) != words.end();
}

bool has_part(const std::string& header, Words listed) {
  return std::ranges::any_of(
      listed, [&](std::string_view part) { return io::lower_case(header).find(part) != std::string::npos; });
}

bool is_time(const std::string& header) {
  const std::string name = io::lower_case(identifier_for(header, {}));
  return identifier_for(header, {}) == "t_" || name.starts_with("time") || name.ends_with("time") ||
         name.ends_with("stamp") ||
         index_of({"seconds", "second", "secs", "millis", "micros", "t_s", "t_ms", "x_value", "x_axis"}, name) >= 0;
}

bool is_next(const std::string& header) { return io::lower_case(header).ends_with("_next"); }

bool is_set_point(const std::string& header) {
  return has_word(header, {"sp", "ref", "des", "desired", "goal", "target", "set"}) ||
         has_part(header, {"setpoint", "reference"});
}

bool has_input_name(const std::string& header) {
  return has_word(header, {"u", "tau", "mv", "op", "ctrl", "control", "fan", "power", "jacket", "action"}) ||
         has_part(header, {"input", "torque", "force", "pump", "heater", "valve", "command", "cmd", "pwm", "throttle",
                           "steer", "duty", "effort", "actuator", "thrust"});
}

/// Held for long and then changed by much, as no state is.
bool moves_in_steps(const std::vector<double>& values) {
  std::vector<double> jumps;
  for (std::size_t row = 1; row < values.size(); ++row) {
    if (values[row] != values[row - 1]) jumps.push_back(std::fabs(values[row] - values[row - 1]));
  }
  const auto [low, high] = std::ranges::minmax(values);
  return !jumps.empty() && 3 * jumps.size() < values.size() && numeric::mean(jumps) > 0.2 * (high - low);
}

class Outliner {
 public:
  Outliner(const io::Table& table, const std::vector<std::string>& headers)
      : table_(table),
        headers_(headers),
        has_transitions_(std::ranges::any_of(headers, [](const std::string& header) { return is_next(header); })) {}

  Outline run(const std::string& path) {
    const auto clock = std::ranges::find_if(headers_, [&](const std::string& header) {
      return !has_transitions_ && is_time(header) && take_as_time(header);
    });
    has_time_ = clock != headers_.end();
    for (const std::string& header : headers_) {
      if ((has_time_ && header == *clock) || is_next(header)) continue;
      if (const std::string why = take(header); !why.empty()) {
        outline_.notes.push_back(fmt::format("column {} is left out: {}", expr::quote(header), why));
      }
    }
    if (outline_.states.empty() && !outline_.inputs.empty()) {
      outline_.states.push_back(outline_.inputs.back());
      outline_.inputs.pop_back();
    }
    if (outline_.states.empty()) {
      throw InputError(table_.name(),
                       headers_.empty()
                           ? "no row of names stands above the numbers"
                           : fmt::format("no column looks like a state; {}", fmt::join(outline_.notes, "; ")),
                       headers_.empty() ? "start the table with one, or run `dsml init` without it"
                                        : "run `dsml init` without the table");
    }
    outline_.data = fmt::format("[data]\nfiles = [{}]\n", toml_string(path));
    if (!mapping_.empty()) outline_.data += fmt::format("columns = {{ {} }}\n", fmt::join(mapping_, ", "));
    outline_.can_fit = table_.rows() > 3 * (taken_.size() + 3);
    if (has_time_) add_timing(*clock);
    // Without it the rows might be taken in a wrong order, so its fault must show.
    if (!has_time_ && !unreadable_clock_.empty())
      outline_.timing += fmt::format("time = {}\n", toml_string(unreadable_clock_));
    return std::move(outline_);
  }

 private:
  bool take_as_time(const std::string& header) {
    try {
      times_ = table_.times(header);
    } catch (const InputError&) {
      if (unreadable_clock_.empty()) unreadable_clock_ = header;
      return false;
    }
    return std::ranges::adjacent_find(times_, [](double a, double b) { return a < b || b < a; }) != times_.end();
  }

  /// The step is that of the slowest state.
  void add_timing(const std::string& header) {
    const double first = *std::ranges::find_if(times_, [](double time) { return !std::isnan(time); });
    double scale = has_word(header, {"ms", "millis"}) || first > 1e11 ? 1e-3 : 1;
    if (has_word(header, {"us", "micros"}) || first > 1e14) scale = 1e-6;
    if (has_word(header, {"ns"}) || first > 1e17) scale = 1e-9;
    outline_.timing +=
        scale == 1 ? fmt::format("time = {}\n", toml_string(header))
                   : fmt::format("time = {{ column = {}, scale = {} }}  # to seconds\n", toml_string(header), scale);
    if (pause_ > 0)
      outline_.timing +=
          fmt::format("step = {:.3g}  # the controller's time step; the log is resampled to it\n", scale * pause_);
  }

  [[nodiscard]] double usual_pause(const std::vector<double>& cells) const {
    std::vector<double> pauses;
    double last = NAN;
    for (std::size_t row = 0; has_time_ && row < cells.size(); ++row) {
      if (std::isnan(cells[row])) continue;
      if (std::fabs(times_[row] - last) > 0) pauses.push_back(std::fabs(times_[row] - last));
      last = times_[row];
    }
    return pauses.empty() ? 0 : numeric::quantile(pauses, 0.5);
  }

  /// Gives why not, if the column is of no use.
  std::string take(const std::string& header) {
    if (!has_transitions_ && outline_.timing.empty() && words_of(header).size() <= 2 &&
        has_word(header, {"run", "trial", "episode", "experiment"}) && !is_time(header)) {
      outline_.timing = fmt::format("run = {}\n", toml_string(header));
      return "";
    }
    if (is_time(header)) return "it is a time";
    std::vector<double> cells;
    try {
      cells = table_.numbers(header);
    } catch (const InputError& error) {
      const std::string_view cause = error.what();
      return fmt::format("it does not hold only numbers ({})", cause.substr(0, cause.find('\n')));
    }
    std::vector<double> values = cells;
    std::erase_if(values, [](double value) { return std::isnan(value); });
    const bool is_named_input = has_input_name(header);
    // With times, a column may be logged at its own rate, and an input only when it changes.
    const std::size_t least = has_time_ ? (is_named_input ? 1 : 3) : (cells.size() + 1) / 2;
    if (values.empty() || (values.size() < least && values.size() < cells.size())) return "it is empty in most rows";
    const auto [low, high] = std::ranges::minmax(values);
    if (!kernels::is_tame(low) || !kernels::is_tame(high)) return "its values are beyond 1e100";
    if (values.size() > 2 && low == high && (!is_named_input || low == 0)) {
      return fmt::format("it is always {}; if it is an input, add it to `inputs`", low);
    }
    if (values.size() > 2 &&
        std::ranges::adjacent_find(values, [](double a, double b) { return b != a + 1; }) == values.end()) {
      return "it counts the rows";
    }
    if (!has_transitions_ && is_set_point(header) && !is_named_input) {
      return "it looks like a set-point, which belongs in a task; if it is what drives the plant, add it to `inputs`";
    }
    if (std::ssize(taken_) == kernels::kMaxFeatures)
      return fmt::format("a GP has at most {} features", kernels::kMaxFeatures);
    const bool is_state = has_transitions_ ? !io::match_columns(headers_, {header + "_next"}).empty()
                                           : !is_named_input && !moves_in_steps(values);
    const std::string name = taken_.emplace_back(identifier_for(header, taken_));
    if (name != header) mapping_.push_back(fmt::format("{} = {}", name, toml_string(header)));
    (is_state ? outline_.states : outline_.inputs).push_back({name, low, high, numeric::quantile(values, 0.5)});
    if (is_state) pause_ = std::max(pause_, usual_pause(cells));
    return "";
  }

  const io::Table& table_;
  const std::vector<std::string>& headers_;
  bool has_transitions_;
  bool has_time_ = false;
  std::vector<double> times_;
  std::string unreadable_clock_;
  double pause_ = 0;
  std::vector<std::string> taken_;
  std::vector<std::string> mapping_;
  Outline outline_;
};

}  // namespace

Outline outline_of(const std::filesystem::path& table, const std::filesystem::path& directory) {
  const auto [rows, headers] = io::Table::read_whole(table, "table");
  return Outliner(rows, headers)
      .run(std::filesystem::proximate(table, directory.empty() ? "." : directory).generic_string());
}

}  // namespace dsml::report
