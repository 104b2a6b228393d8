#include "host/starter/starter.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "dsml/error.hpp"
#include "host/report/wording.hpp"
#include "host/starter/table_outline.hpp"

namespace dsml::report {
namespace {

template <class Describe>
std::string each(const std::vector<Variable>& variables, const char* separator, const Describe& describe) {
  std::vector<std::string> parts(variables.size());
  std::ranges::transform(variables, parts.begin(), describe);
  return fmt::format("{}", fmt::join(parts, separator));
}

std::string commented(std::string lines) {
  for (std::size_t start = 0; start < lines.size(); start = lines.find('\n', start) + 1) lines.insert(start, "# ");
  return lines;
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
# A state that no sensor reads has hidden = true, and a constant that you know only roughly is a [[parameter]].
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
                     fmt::arg("data", outline.data + outline.timing), fmt::arg("control", control),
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

# A constant that you know only roughly is a parameter. Logs and runs teach it, and control laws use its estimate.
# [[parameter]]
# name = "drag"
# prior = { lognormal = [0.1, 0.3] }  # about 0.1, give or take 30%

# What you do not know of the physics: a force, torque or rate, which a Gaussian process (gp) models.
# Given data, dsml allows for whichever of noise_std, kernel, lengthscales and signal_std you leave out.
[[unknown]]
name = "force"
held = false  # it follows its features within a step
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
# hidden = true  # if no sensor reads it; control laws then use an observer's estimate, and you measure by runs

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

# If your rig does whole runs and cannot be put at a point, describe each kind of run. dsml chooses the parameters.
# [[experiment]]
# name = "go to"
# horizon = 20
# parameters = { goal = [-1.5, 1.5] }
# initial = { x = 0, v = 0 }
# control.u = "mass*(9*(goal - x) - 6*v)"
# require = ["abs(x) <= 2"]

# All tasks must succeed together with probability above 1 - delta,
# after measurements within these bounds.
[design]
delta = 0.05
bounds = { x = [-2, 2] }
)toml";
}

Starter starter_for_table(const std::filesystem::path& table, const std::filesystem::path& directory,
                          const std::function<void(const std::string&)>& check) {
  Outline outline = outline_of(table, directory);
  std::vector<Variable> features = outline.states;
  features.insert(features.end(), outline.inputs.begin(), outline.inputs.end());
  const std::string control = each(outline.inputs, "", [](const Variable& input) {
    return fmt::format("control.{} = \"{:.6g}\"  # put your control law here\n", input.name, input.middle);
  });
  // Each retreat asks less of the table, and the last asks nothing.
  for (int retreat = 0;; ++retreat) {
    std::string text = "# States and inputs are guessed from the table's header: move any that are wrong.\n";
    for (const std::string& note : outline.notes) text += "# " + printable(note) + "\n";
    text += render(outline, features, control);
    try {
      check(text);
      return {text, outline.notes};
    } catch (const InputError& error) {
      if (retreat == 2) throw;
      outline.can_fit = false;
      if (retreat == 0) continue;
      outline.notes.push_back(fmt::format("[data] is commented out until this is mended: {}", error.what()));
      outline.data = commented(outline.data + std::exchange(outline.timing, ""));
    }
  }
}

}  // namespace dsml::report
