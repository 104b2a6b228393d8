#include "host/report/starter.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "host/expr/names.hpp"
#include "host/io/header.hpp"
#include "host/io/table.hpp"
#include "host/model/plant.hpp"
#include "host/numeric/statistics.hpp"
#include "host/report/wording.hpp"
#include "kernels/covariance.hpp"

namespace dsml::report {
namespace {

struct Variable {
  std::string name;
  double low;
  double high;
  double middle;
};

struct Outline {
  std::vector<Variable> states{};
  std::vector<Variable> inputs{};
  std::string data{};  ///< the [data] table
  bool can_fit = false;
};

std::string identifier_for(const std::string& header, const std::vector<std::string>& taken) {
  std::string name;
  // What follows a bracket is a unit.
  for (const char letter : header.substr(0, header.find_first_of("([", 1))) {
    const bool is_usable = std::isalnum(static_cast<unsigned char>(letter)) != 0 || letter == '_';
    if (is_usable || (!name.empty() && name.back() != '_')) name += is_usable ? letter : '_';
  }
  while (name.size() > 1 && name.back() == '_') name.pop_back();
  if (!expr::is_identifier(name)) name.insert(0, "x");
  while (name == "t" || name == "pi" || model::index_of(taken, name) >= 0) name += '_';
  return name;
}

bool is_time(const std::string& name) {
  const std::string lower = io::lower_case(name);
  return name == "t_" || lower.starts_with("time") || lower.ends_with("time") || lower == "seconds";
}

bool is_input(const std::string& name) {
  constexpr std::array kWords = {"input",   "torque", "force", "pump",     "heater", "valve",
                                 "command", "cmd",    "pwm",   "throttle", "steer",  "duty"};
  const std::string lower = io::lower_case(name);
  return (lower[0] == 'u' && lower.find_first_not_of("0123456789_", 1) == std::string::npos) ||
         std::ranges::any_of(kWords, [&](const char* word) { return lower.find(word) != std::string::npos; });
}

/// Empty unless the column holds numbers that vary and do not just count the rows.
std::vector<double> varying_numbers(const io::Table& table, const std::string& header) {
  std::vector<double> values;
  try {
    values = table.numbers(header);
  } catch (const InputError&) {
    return {};
  }
  std::erase_if(values, [](double value) { return std::isnan(value); });
  const bool counts = values.size() > 2 &&
                      std::ranges::adjacent_find(values, [](double a, double b) { return b != a + 1; }) == values.end();
  if (counts || (values.size() > 2 && std::ranges::min(values) == std::ranges::max(values))) values.clear();
  return values;
}

std::string time_settings(const io::Table& table, const std::string& header) {
  const std::vector<double> times = table.times(header);
  std::vector<double> pauses;
  for (std::size_t row = 1; row < times.size(); ++row) {
    if (times[row] > times[row - 1]) pauses.push_back(times[row] - times[row - 1]);
  }
  if (pauses.empty()) return "";
  return fmt::format("time = {}\nstep = {:.3g}  # the controller's time step; the log is resampled to it\n",
                     toml_string(header), numeric::quantile(pauses, 0.5));
}

Outline outline_of(const io::Table& table, const std::vector<std::string>& headers, const std::string& path) {
  const bool has_transitions =
      std::ranges::any_of(headers, [](const std::string& header) { return header.ends_with("_next"); });
  Outline outline{.data = fmt::format("[data]\nfiles = [{}]\n", toml_string(path))};
  std::vector<std::string> taken;
  std::vector<std::string> mapping;
  bool has_time = has_transitions;
  for (const std::string& header : headers) {
    const std::string name = identifier_for(header, taken);
    if (is_time(name) && !std::exchange(has_time, true)) outline.data += time_settings(table, header);
    const std::vector<double> values = varying_numbers(table, header);
    if (is_time(name) || header.ends_with("_next") || values.empty() || std::ssize(taken) == kernels::kMaxFeatures) {
      continue;
    }
    taken.push_back(name);
    if (name != header) mapping.push_back(fmt::format("{} = {}", name, toml_string(header)));
    const bool is_state = has_transitions ? model::index_of(headers, header + "_next") >= 0 : !is_input(name);
    (is_state ? outline.states : outline.inputs)
        .push_back({name, std::ranges::min(values), std::ranges::max(values), numeric::quantile(values, 0.5)});
  }
  if (!mapping.empty()) outline.data += fmt::format("columns = {{ {} }}\n", fmt::join(mapping, ", "));
  if (outline.states.empty()) {
    throw InputError(table.name(), "no column of numbers looks like a state",
                     "start the table with a row of names, or run `dsml init` without it");
  }
  outline.can_fit = table.rows() > 3 * (taken.size() + 3);
  return outline;
}

template <class Describe>
std::string each(const std::vector<Variable>& variables, const char* separator, const Describe& describe) {
  std::vector<std::string> parts(variables.size());
  std::ranges::transform(variables, parts.begin(), describe);
  return fmt::format("{}", fmt::join(parts, separator));
}

double width(const Variable& variable) { return variable.high > variable.low ? variable.high - variable.low : 1; }

std::string render(const Outline& outline, const std::vector<Variable>& features, const std::string& control) {
  const auto quoted = [](const Variable& variable) { return toml_string(variable.name); };
  const std::string states = each(outline.states, "\n", [&](const Variable& state) {
    std::string text = fmt::format("[[state]]\nname = \"{0}\"\nknown = \"{0}\"\n", state.name);
    if (outline.can_fit) {
      return text + fmt::format("gp = {{ features = [{}], kernel = \"auto\" }}\n", each(features, ", ", quoted));
    }
    return text +
           fmt::format(
               "noise_std = {:.3g}\ngp = {{ features = [{}], kernel = \"se\", lengthscales = [{}], signal_std = {:.3g} "
               "}}\n",
               width(state) / 400, each(features, ", ", quoted),
               each(features, ", ", [](const Variable& feature) { return fmt::format("{:.3g}", width(feature) / 4); }),
               width(state) / 8);
  });
  return fmt::format(R"(# A dsml problem. After each change, `dsml check` on this file finds mistakes.
format = 1
inputs = [{inputs}]

# The plant: x(t+1) = known + g(features) + noise, with one [[state]] for each entry of x.
# Put what you know of the physics into `known`; a Gaussian process models the rest, g.
# Given data, dsml fits whichever of noise_std, lengthscales and signal_std you leave out.
# For a differential equation, give `step` at the top and a `rate` in place of `known`, and move the gp to an
# [[unknown]] force that the rate uses. `dsml init` without --from writes that form.
{states}
# Earlier measurements: logs, or tables of transitions with <state>_next columns.
{data}
# One [[task]] for each controller. mean_<state>(features) is what it will have learnt of g.
[[task]]
name = "hold"
horizon = 20
initial = {{ {initial} }}
{control}require = [{require}]

# All tasks must succeed together with probability above 1 - delta,
# after measurements within these bounds.
[design]
delta = 0.05
bounds = {{ {bounds} }}
)",
                     fmt::arg("inputs", each(outline.inputs, ", ", quoted)), fmt::arg("states", states),
                     fmt::arg("data", outline.data), fmt::arg("control", control),
                     fmt::arg("initial", each(outline.states, ", ",
                                              [](const Variable& state) {
                                                return fmt::format("{} = {:.6g}", state.name, state.middle);
                                              })),
                     fmt::arg("require", each(outline.states, ", ",
                                              [](const Variable& state) {
                                                return fmt::format("\"abs({} {} {:.6g}) <= {:.3g}\"", state.name,
                                                                   state.middle < 0 ? '+' : '-',
                                                                   std::fabs(state.middle), width(state) / 20);
                                              })),
                     fmt::arg("bounds", each(features, ", ", [](const Variable& feature) {
                                return fmt::format("{} = [{:.6g}, {:.6g}]", feature.name, feature.low, feature.high);
                              })));
}

}  // namespace

std::string plain_starter() {
  return R"toml(# A dsml problem. After each change, `dsml check` on this file finds mistakes.
format = 1
inputs = ["u"]
step = 0.1  # the time between two inputs

[define]
mass = 1

# What you do not know of the physics: a force, torque or rate, which a Gaussian process (gp) models.
# Given data, dsml allows for whichever of noise_std, kernel, lengthscales and signal_std you leave out.
[[unknown]]
name = "force"
noise_std = 0.02
gp = { features = ["x"], kernel = "se", lengthscales = [1], signal_std = 1 }

# One [[state]] for each entry of the state, with its derivative as `rate`.
# A plant in discrete time has known = "..." for the next value instead, and may have its gp here.
[[state]]
name = "x"
rate = "v"
# sensor_std = 0.001  # or "fit"

[[state]]
name = "v"
rate = "(u + force)/mass"

# Earlier measurements: logs, or tables of transitions with <state>_next columns.
# [data]
# files = ["log.csv"]

# One [[task]] for each controller. mean_force(x) is what it will have learnt of the force.
[[task]]
name = "move"
horizon = 30
initial = { x = 0, v = 0 }
control.u = "mass*(9*(1 - x) - 6*v) - mean_force(x)"
require = [{ that = "abs(x - 1) <= 0.02", from = 25 }]

# All tasks must succeed together with probability above 1 - delta,
# after measurements within these bounds.
[design]
delta = 0.05
bounds = { x = [-2, 2] }
)toml";
}

std::string starter_for_table(const std::filesystem::path& table, const std::filesystem::path& directory) {
  io::Text text = io::read_text(table, io::kMaxTableBytes, "table");
  const std::vector<std::string> headers = io::guess_headers(text.utf8);
  const std::filesystem::path relative = std::filesystem::proximate(table, directory.empty() ? "." : directory);
  const Outline outline =
      outline_of(io::Table(std::move(text), table.string(), headers), headers, relative.generic_string());
  std::vector<Variable> features = outline.states;
  features.insert(features.end(), outline.inputs.begin(), outline.inputs.end());
  const std::string control = each(outline.inputs, "", [](const Variable& input) {
    return fmt::format("control.{} = \"{:.6g}\"  # put your control law here\n", input.name, input.middle);
  });
  return "# States and inputs are guessed from the table's header: move any that are wrong.\n" +
         render(outline, features, control);
}

}  // namespace dsml::report
