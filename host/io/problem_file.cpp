// Reads the structure of a problem file. What the values mean is checked in plant/validate.cpp,
// which serves problems built in code too.
#include <fmt/format.h>

#include <algorithm>
#include <numbers>

#include "dsml/problem.hpp"
#include "host/io/network_file.hpp"
#include "host/io/text.hpp"
#include "host/io/toml_value.hpp"

namespace dsml {
namespace {

using io::TomlValue;

constexpr int kFormat = 1;
constexpr std::uintmax_t kMaxProblemBytes = 4U << 20U;
/// A program may write its networks' weights into the text.
constexpr std::size_t kMaxTextBytes = 128U << 20U;

void record_lines(const TomlValue& value, std::map<std::string, int>& lines) {
  if (value.line() > 0) lines[value.key()] = value.line();
  if (value.key().ends_with(".weights")) return;
  if (value.is_table()) {
    for (const auto& entry : value.entries()) record_lines(entry.second, lines);
  } else if (value.is_list()) {
    for (const TomlValue& element : value.elements()) record_lines(element, lines);
  }
}

std::filesystem::path resolve(const TomlValue& value, const std::filesystem::path& directory) {
  std::string written = value.text();
  if (written.empty() || std::ranges::any_of(written, [](unsigned char c) { return c < ' '; })) {
    value.reject("the path is empty or has a control character, as a \\ inside double quotes makes",
                 "separate folders with /");
  }
  std::error_code ignored;
  if (!std::filesystem::exists(directory / written, ignored)) std::ranges::replace(written, '\\', '/');
  return directory / written;
}

KernelTerm read_term(const TomlValue& table) {
  KernelTerm term;
  if (const auto value = table.find("kernel")) term.kernel = value->text();
  if (const auto value = table.find("lengthscales")) {
    term.lengthscales = value->numbers();
    if (term.lengthscales.empty()) {
      value->reject("the list is empty", "give one for each feature, or leave the key out to fit them");
    }
  }
  if (const auto value = table.find("signal_std")) term.signal_std = value->number();
  if (const auto value = table.find("alpha")) term.alpha = value->number();
  if (const auto value = table.find("periods")) term.periods = value->numbers();
  if (const auto value = table.find("centres")) term.centres = value->numbers();
  if (const auto value = table.find("times")) term.times = value->text();
  return term;
}

Gp read_gp(const TomlValue& table) {
  const std::vector<std::string> term_keys = {"features", "kernel",  "lengthscales", "signal_std",
                                              "alpha",    "periods", "centres",      "times"};
  std::vector<std::string> keys = term_keys;
  keys.emplace_back("terms");
  table.allow_only(keys);
  const auto terms = table.find("terms");
  if (!terms) return {table.require("features", "[\"x\"]").texts(), {read_term(table)}};

  for (const auto& [key, value] : table.entries()) {
    if (key != "features" && key != "terms") {
      value.reject("a sum of kernels has no " + key + " of its own", "move it into one of the terms");
    }
  }
  Gp gp{{}, {}};
  const auto features = table.find("features");
  if (features) gp.features = features->texts();
  for (const TomlValue& element : terms->elements()) {
    element.allow_only(term_keys);
    KernelTerm& term = gp.terms.emplace_back(read_term(element));
    if ((!features && term.kernel != "constant") || element.find("features"))
      term.features = element.require("features", "[\"x\"]").texts();
    std::vector<std::string> used = term.features;
    if (!term.times.empty()) used.push_back(term.times);
    for (const std::string& name : used) {
      if (!features && std::ranges::find(gp.features, name) == gp.features.end()) gp.features.push_back(name);
    }
  }
  return gp;
}

/// What a State and an Unknown have in common.
template <class Part>
Part read_part(const TomlValue& table) {
  Part part{.name = table.require("name", "\"x\"").text()};
  if (const auto value = table.find("noise_std")) part.noise_std = value->number();
  if (const auto value = table.find("gp")) part.gp = read_gp(*value);
  if (const auto value = table.find("truth")) part.truth = value->expression();
  return part;
}

std::optional<double> read_sensor_std(const TomlValue& value) {
  if (!value.is_text()) return value.number();
  if (value.text() != "fit")
    value.reject("expected a number or \"fit\"", "write sensor_std = 0.01 or sensor_std = \"fit\"");
  return std::nullopt;
}

double read_period(const TomlValue& value) {
  if (!value.is_text()) return value.number();
  std::string text = value.text();
  std::erase(text, ' ');
  if (text != "2*pi") value.reject("expected a number or \"2*pi\"", "write period = 360 or period = \"2*pi\"");
  return 2 * std::numbers::pi;
}

State read_state(const TomlValue& table) {
  table.allow_only({"name", "known", "noise_std", "gp", "truth", "rate", "sensor_std", "period", "hidden"});
  auto state = read_part<State>(table);
  if (const auto value = table.find("rate")) state.rate = value->expression();
  if (!table.find("rate") || table.find("known")) {
    state.known = table.require("known", R"x("x + u" (or "0"), or the derivative as rate = "u")x").expression();
  }
  if (const auto value = table.find("sensor_std")) state.sensor_std = read_sensor_std(*value);
  if (const auto value = table.find("period")) state.period = read_period(*value);
  if (const auto value = table.find("hidden")) state.hidden = value->boolean();
  return state;
}

Unknown read_unknown(const TomlValue& table) {
  table.allow_only({"name", "noise_std", "gp", "truth", "held"});
  auto unknown = read_part<Unknown>(table);
  if (const auto value = table.find("held")) unknown.held = value->boolean();
  return unknown;
}

Prior read_prior(const TomlValue& value) {
  const char* forms =
      "write { normal = [mean, std] }, { lognormal = [median, std of the log] } or { uniform = [lo, hi] }";
  if (!value.is_table() || value.entries().size() != 1) value.reject("expected one distribution", forms);
  value.allow_only({"normal", "lognormal", "uniform"});
  const auto [law, numbers] = value.entries()[0];
  const auto [first, second] = numbers.pair(law == "uniform" ? "[lo, hi]" : "[centre, std]");
  if (law == "uniform") return Prior::uniform(first, second);
  return law == "normal" ? Prior::normal(first, second) : Prior::lognormal(first, second);
}

Parameter read_parameter(const TomlValue& table) {
  table.allow_only({"name", "prior", "truth", "each_run"});
  Parameter parameter{table.require("name", "\"mass\"").text(),
                      read_prior(table.require("prior", "{ lognormal = [2, 0.3] }"))};
  if (const auto value = table.find("truth")) parameter.truth = value->number();
  if (const auto value = table.find("each_run")) parameter.each_run = value->boolean();
  return parameter;
}

Output read_output(const TomlValue& table) {
  table.allow_only({"name", "value", "sensor_std"});
  Output output{table.require("name", "\"y\"").text(), table.require("value", "\"min(level, 10)\"").expression()};
  if (const auto value = table.find("sensor_std")) output.sensor_std = read_sensor_std(*value);
  return output;
}

LookupTable read_lookup(const TomlValue& table, const std::filesystem::path& directory) {
  table.allow_only({"name", "file", "x", "y"});
  LookupTable lookup{.name = table.require("name", "\"goal\"").text()};
  const TomlValue x = table.require("x", "\"step\", the header of a column");
  const TomlValue y = table.require("y", "\"angle\", the header of a column");
  if (x.is_list() && !table.find("file")) {
    lookup.xs = x.numbers();
    lookup.ys = y.numbers();
  } else {
    lookup.file = resolve(table.require("file", "\"reference.csv\""), directory);
    lookup.x = x.text();
    lookup.y = y.text();
  }
  return lookup;
}

Network read_network(const TomlValue& table, const std::filesystem::path& directory) {
  table.allow_only({"name", "file", "layers", "outputs"});
  Network network{.name = table.require("name", "\"policy\"").text()};
  if (const auto value = table.find("outputs")) network.outputs = value->texts();
  if (const auto value = table.find("layers")) network.layers = io::read_layers(*value);
  if (table.find("file") || !table.find("layers"))
    network.file = resolve(table.require("file", "\"policy.json\""), directory);
  return network;
}

/// A header, or a table with any of `keys`.
Column read_column(const TomlValue& value, const std::vector<std::string>& keys) {
  if (!value.is_table()) return {value.text()};
  value.allow_only(keys);
  Column column{value.require("column", "\"y\"").text()};
  if (const auto lag = value.find("lag")) column.lag = lag->integer();
  if (const auto scale = value.find("scale")) column.scale = scale->number();
  if (const auto offset = value.find("offset")) column.offset = offset->number();
  if (const auto derivative = value.find("derivative")) column.derivative = derivative->boolean();
  return column;
}

void read_source_settings(const TomlValue& table, DataSource& source) {
  if (const auto value = table.find("time")) {
    const Column time = read_column(*value, {"column", "scale", "offset"});
    source.time = time.header;
    source.time_scale = time.scale;
    source.time_offset = time.offset;
  }
  if (const auto value = table.find("step")) source.step = value->number();
  if (const auto value = table.find("run")) source.run = value->text();
  const auto columns = table.find("columns");
  if (!columns) return;
  for (const auto& [name, value] : columns->entries()) {
    source.columns[name] = read_column(value, {"column", "lag", "scale", "offset", "derivative"});
  }
}

void read_number_or_expression(const TomlValue& value, double& number, std::string& expression) {
  if (value.is_text()) {
    expression = value.text();
  } else {
    number = value.number();
  }
}

Initial read_initial(const TomlValue& value) {
  Initial initial;
  if (!value.is_table()) {
    read_number_or_expression(value, initial.first, initial.first_expression);
    return initial;
  }
  value.allow_only({"uniform", "normal"});
  if (value.entries().size() != 1) {
    value.reject("expected one distribution", "write { uniform = [lo, hi] } or { normal = [mean, std] }");
  }
  const auto [law, pair] = value.entries()[0];
  initial.law = law == "uniform" ? Initial::Law::kUniform : Initial::Law::kNormal;
  const std::vector<TomlValue> both = pair.elements();
  if (both.size() != 2) pair.reject("expected two numbers", law == "uniform" ? "write [lo, hi]" : "write [mean, std]");
  read_number_or_expression(both[0], initial.first, initial.first_expression);
  read_number_or_expression(both[1], initial.second, initial.second_expression);
  return initial;
}

void read_data(const TomlValue& table, const std::filesystem::path& directory, Problem& problem) {
  table.allow_only({"files", "time", "step", "columns", "run", "initial", "holdout"});
  read_source_settings(table, problem.data_settings);
  if (const auto initial = table.find("initial")) {
    for (const auto& [name, value] : initial->entries()) problem.log_initial[name] = read_initial(value);
  }
  for (const auto& [key, sources] : {std::pair{"files", &problem.data}, {"holdout", &problem.holdout}}) {
    const auto files = table.find(key);
    for (const TomlValue& file : files ? files->elements() : std::vector<TomlValue>{}) {
      DataSource& source = sources->emplace_back(problem.data_settings);
      if (file.is_table()) {
        file.allow_only({"path", "time", "step", "columns", "run"});
        read_source_settings(file, source);
      }
      source.path = resolve(file.is_table() ? file.require("path", "\"log.csv\"") : file, directory);
    }
  }
}

void read_constraint(const TomlValue& entry, Task& task) {
  if (!entry.is_table()) {
    task.require.push_back(entry.text());
    return;
  }
  entry.allow_only({"that", "from", "to"});
  Window& window = task.windows[static_cast<int>(task.require.size())];
  if (const auto value = entry.find("from")) window.from = value->integer();
  if (const auto value = entry.find("to")) window.to = value->integer();
  task.require.push_back(entry.require("that", "\"abs(x) <= 1\"").text());
}

Mpc read_mpc(const TomlValue& table) {
  table.allow_only({"steps", "cost", "terminal", "limits", "keep", "iterations", "penalty"});
  Mpc mpc{.steps = table.require("steps", "10").integer()};
  if (const auto value = table.find("cost")) mpc.cost = value->expressions();
  if (const auto value = table.find("terminal")) mpc.terminal = value->expressions();
  if (const auto value = table.find("keep")) mpc.keep = value->texts();
  if (const auto value = table.find("iterations")) mpc.iterations = value->integer();
  if (const auto value = table.find("penalty")) mpc.penalty = value->number();
  if (const auto limits = table.find("limits")) {
    for (const auto& [name, value] : limits->entries()) {
      const std::vector<TomlValue> both = value.elements();
      if (both.size() != 2) value.reject("expected two numbers", "write [lo, hi], with -inf or inf for no limit");
      mpc.limits[name] = {both[0].limit(), both[1].limit()};
    }
  }
  return mpc;
}

/// What a task and an experiment have in common.
Task read_rollout(const TomlValue& table) {
  Task task{.name = table.require("name", "\"hold\"").text(), .horizon = table.require("horizon", "50").integer()};
  for (const auto& [name, value] : table.require("initial", "{ x = 0 }").entries()) {
    task.initial[name] = read_initial(value);
  }
  if (const auto control = table.find("control")) {
    for (const auto& [name, value] : control->entries()) task.control[name] = value.expression();
  }
  if (const auto memory = table.find("memory")) {
    for (const auto& [name, value] : memory->entries()) {
      value.allow_only({"initial", "next"});
      task.memory[name] = {read_initial(value.require("initial", "0")), value.require("next", "\"...\"").expression()};
    }
  }
  if (const auto require = table.find("require")) {
    for (const TomlValue& entry : require->elements()) read_constraint(entry, task);
  }
  if (const auto mpc = table.find("mpc")) task.mpc = read_mpc(*mpc);
  return task;
}

Task read_task(const TomlValue& table) {
  table.allow_only({"name", "horizon", "initial", "control", "memory", "require", "vary", "mpc"});
  Task task = read_rollout(table);
  if (const auto vary = table.find("vary")) {
    for (const auto& [name, value] : vary->entries()) task.vary[name] = read_initial(value);
  }
  static_cast<void>(table.require("require", "[\"abs(x) <= 1\"]"));
  return task;
}

std::map<std::string, Bounds> read_bounds(const TomlValue& table) {
  std::map<std::string, Bounds> bounds;
  for (const auto& [name, value] : table.entries()) {
    const auto [low, high] = value.pair("[lo, hi]");
    bounds[name] = {low, high};
  }
  return bounds;
}

Experiment read_experiment(const TomlValue& table) {
  table.allow_only({"name", "horizon", "initial", "control", "memory", "require", "parameters", "cost", "mpc"});
  Experiment experiment{read_rollout(table)};
  if (const auto value = table.find("parameters")) experiment.parameters = read_bounds(*value);
  if (const auto value = table.find("cost")) experiment.cost = value->expression();
  return experiment;
}

DesignGoal read_goal(const TomlValue& table, const std::filesystem::path& directory) {
  table.allow_only({"delta", "bounds", "confidence", "max_points", "require", "candidates", "risk", "cost", "repeats"});
  DesignGoal goal{.delta = table.require("delta", "0.05").number()};
  if (const auto value = table.find("bounds")) goal.bounds = read_bounds(*value);
  if (const auto value = table.find("confidence")) goal.confidence = value->number();
  if (const auto value = table.find("max_points")) goal.max_points = value->integer();
  if (const auto value = table.find("require")) goal.require = value->texts();
  if (const auto value = table.find("candidates")) goal.candidates = resolve(*value, directory);
  if (const auto value = table.find("risk")) goal.risk = value->number();
  if (const auto value = table.find("cost")) goal.cost = value->expression();
  if (const auto value = table.find("repeats")) goal.repeats = value->boolean();
  return goal;
}

/// toml++ limits the nesting of lists and tables, but not that of dotted keys, which would overflow the stack.
void limit_dotted_keys(std::string_view text, const std::string& file) {
  constexpr int kMostDots = 16;
  int dots = 0;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const char letter = text[at];
    if (letter == '"' || letter == '\'') {
      const std::string end(text.substr(at, 3) == std::string(3, letter) ? 3 : 1, letter);
      for (at += end.size(); at < text.size() && text.compare(at, end.size(), end) != 0; ++at)
        at += letter == '"' && text[at] == '\\' ? 1 : 0;
      at = end.size() == 1 ? at : std::min(text.size(), text.find_first_not_of(letter, at)) - 1;
    } else if (letter == '#') {
      at = std::min(text.size(), text.find('\n', at)) - 1;
    } else if (std::string_view("\n=,[{(*+").find(letter) != std::string_view::npos) {
      dots = 0;
    } else if (letter == '.' && ++dots > kMostDots) {
      throw InputError(
          fmt::format("{}:{}", file.empty() ? "problem" : file, std::ranges::count(text.substr(0, at), '\n') + 1),
          fmt::format("a key has more than {} parts", kMostDots), "put any text in quotes");
    }
  }
}

toml::table parse_toml(std::string_view text, const std::string& file) {
  limit_dotted_keys(text, file);
  try {
    return toml::parse(text);
  } catch (const toml::parse_error& error) {
    const std::string cause(error.description());
    const bool escape = cause.find("escape") != std::string::npos || cause.find("unicode") != std::string::npos;
    throw InputError(
        fmt::format("{}:{}", file.empty() ? "problem" : file, error.source().begin.line),
        fmt::format("TOML syntax error at character {}: {}", error.source().begin.column, cause),
        escape ? "separate folders with /, or put a path with \\ in single quotes"
               : "put text and expressions in straight double quotes, close every bracket, and use decimal points");
  }
}

Problem read_problem(std::string_view text, const std::string& file, const std::filesystem::path& directory) {
  const toml::table document = parse_toml(text, file);
  const TomlValue root(document, file, "");
  if (const auto format = root.find("format"); format && format->integer() != kFormat) {
    format->reject(fmt::format("format {} is not known to this dsml", format->integer()),
                   "write format = 1, or upgrade dsml");
  }
  root.allow_only({"format", "inputs", "define", "state", "data", "task", "design", "step", "substeps", "unknown",
                   "table", "experiment", "network", "parameter", "output"});

  Problem problem{.file = file, .text = std::string(text), .directory = directory};
  record_lines(root, problem.lines);
  if (const auto inputs = root.find("inputs")) problem.inputs = inputs->texts();
  if (const auto define = root.find("define")) {
    for (const auto& [head, value] : define->entries()) problem.define[head] = value.expression();
  }
  const auto read_each = [&](const char* key, auto& list, const auto& read, const auto&... more) {
    const auto tables = root.find(key);
    for (const TomlValue& table : tables ? tables->elements() : std::vector<TomlValue>{})
      list.push_back(read(table, more...));
  };
  read_each("state", problem.states, read_state);
  if (const auto step = root.find("step")) problem.step = step->number();
  if (const auto substeps = root.find("substeps")) problem.substeps = substeps->integer();
  read_each("unknown", problem.unknowns, read_unknown);
  read_each("parameter", problem.parameters, read_parameter);
  read_each("output", problem.outputs, read_output);
  read_each("table", problem.tables, read_lookup, directory);
  read_each("network", problem.networks, read_network, directory);
  if (const auto data = root.find("data")) read_data(*data, directory, problem);
  read_each("task", problem.tasks, read_task);
  read_each("experiment", problem.experiments, read_experiment);
  if (const auto goal = root.find("design")) problem.design = read_goal(*goal, directory);
  return problem;
}

}  // namespace

Problem load_problem(const std::filesystem::path& path) {
  const io::Text text = io::read_text(path, kMaxProblemBytes, "problem file");
  Problem problem = read_problem(text.utf8, path.string(), path.parent_path());
  if (text.guessed_code_page) {
    problem.notes.push_back(path.string() +
                            ": not Unicode, so read as Windows-1252; if names look wrong, save it as UTF-8");
  }
  return problem;
}

Problem parse_problem(std::string_view toml, const std::filesystem::path& directory) {
  if (toml.size() > kMaxTextBytes) {
    throw InputError("problem", fmt::format("the text is larger than the limit of {} MB", kMaxTextBytes >> 20U),
                     "keep data in tables of its own, and a network in a `file`");
  }
  return read_problem(io::decode_text(std::string(toml), "problem").utf8, "", directory);
}

}  // namespace dsml
