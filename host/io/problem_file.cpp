// Reads the structure of a problem file. What the values mean is checked in model/validate.cpp,
// which serves problems built in code too.
#include <fmt/format.h>

#include <algorithm>

#include "dsml/problem.hpp"
#include "host/io/text.hpp"
#include "host/io/toml_value.hpp"

namespace dsml {
namespace {

using io::TomlValue;

constexpr int kFormat = 1;
constexpr std::uintmax_t kMaxProblemBytes = 4U << 20U;

void record_lines(const TomlValue& value, std::map<std::string, int>& lines) {
  if (value.line() > 0) lines[value.key()] = value.line();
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
  return term;
}

Gp read_gp(const TomlValue& table) {
  const std::vector<std::string> term_keys = {"features", "kernel",  "lengthscales", "signal_std",
                                              "alpha",    "periods", "centres"};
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
    for (const std::string& name : term.features) {
      if (!features && std::ranges::find(gp.features, name) == gp.features.end()) gp.features.push_back(name);
    }
  }
  return gp;
}

State read_state(const TomlValue& table) {
  table.allow_only({"name", "known", "noise_std", "gp", "truth"});
  State state{.name = table.require("name", "\"x\"").text(),
              .known = table.require("known", R"x("x + u" (or "0"))x").expression()};
  if (const auto value = table.find("noise_std")) state.noise_std = value->number();
  if (const auto value = table.find("gp")) state.gp = read_gp(*value);
  if (const auto value = table.find("truth")) state.truth = value->expression();
  return state;
}

void read_source_settings(const TomlValue& table, DataSource& source) {
  if (const auto value = table.find("time")) source.time = value->text();
  if (const auto value = table.find("step")) source.step = value->number();
  const auto columns = table.find("columns");
  if (!columns) return;
  for (const auto& [name, value] : columns->entries()) {
    if (!value.is_table()) {
      source.columns[name] = {value.text()};
      continue;
    }
    value.allow_only({"column", "lag"});
    const auto lag = value.find("lag");
    source.columns[name] = {value.require("column", "\"y\"").text(), lag ? lag->integer() : 0};
  }
}

std::vector<DataSource> read_data(const TomlValue& table, const std::filesystem::path& directory) {
  table.allow_only({"files", "time", "step", "columns"});
  DataSource common;
  read_source_settings(table, common);
  std::vector<DataSource> sources;
  const auto files = table.find("files");
  if (!files) return sources;
  for (const TomlValue& file : files->elements()) {
    DataSource& source = sources.emplace_back(common);
    if (file.is_table()) {
      file.allow_only({"path", "time", "step", "columns"});
      read_source_settings(file, source);
    }
    source.path = resolve(file.is_table() ? file.require("path", "\"log.csv\"") : file, directory);
  }
  return sources;
}

Initial read_initial(const TomlValue& value) {
  if (!value.is_table()) return Initial::fixed(value.number());
  value.allow_only({"uniform", "normal"});
  if (value.entries().size() != 1) {
    value.reject("expected one distribution", "write { uniform = [lo, hi] } or { normal = [mean, std] }");
  }
  if (const auto uniform = value.find("uniform")) return std::apply(Initial::uniform, uniform->pair("[lo, hi]"));
  return std::apply(Initial::normal, value.require("normal", "[0, 1]").pair("[mean, std]"));
}

Task read_task(const TomlValue& table) {
  table.allow_only({"name", "horizon", "initial", "control", "memory", "require"});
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
  task.require = table.require("require", "[\"abs(x) <= 1\"]").texts();
  return task;
}

DesignGoal read_goal(const TomlValue& table, const std::filesystem::path& directory) {
  table.allow_only({"delta", "bounds", "confidence", "max_points", "require", "candidates"});
  DesignGoal goal{.delta = table.require("delta", "0.05").number()};
  if (const auto bounds = table.find("bounds")) {
    for (const auto& [name, value] : bounds->entries()) {
      const auto [low, high] = value.pair("[lo, hi]");
      goal.bounds[name] = {low, high};
    }
  }
  if (const auto value = table.find("confidence")) goal.confidence = value->number();
  if (const auto value = table.find("max_points")) goal.max_points = value->integer();
  if (const auto value = table.find("require")) goal.require = value->texts();
  if (const auto value = table.find("candidates")) goal.candidates = resolve(*value, directory);
  return goal;
}

toml::table parse_toml(std::string_view text, const std::string& file) {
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
  root.allow_only({"format", "inputs", "define", "state", "data", "task", "design"});

  Problem problem{.file = file};
  record_lines(root, problem.lines);
  if (const auto inputs = root.find("inputs")) problem.inputs = inputs->texts();
  if (const auto define = root.find("define")) {
    for (const auto& [head, value] : define->entries()) problem.define[head] = value.expression();
  }
  if (const auto states = root.find("state")) {
    for (const TomlValue& state : states->elements()) problem.states.push_back(read_state(state));
  }
  if (const auto data = root.find("data")) problem.data = read_data(*data, directory);
  if (const auto tasks = root.find("task")) {
    for (const TomlValue& task : tasks->elements()) problem.tasks.push_back(read_task(task));
  }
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
  if (toml.size() > kMaxProblemBytes) {
    throw InputError("problem", fmt::format("the text is larger than the limit of {} MB", kMaxProblemBytes >> 20U),
                     "keep data in tables of its own");
  }
  return read_problem(io::decode_text(std::string(toml), "problem").utf8, "", directory);
}

}  // namespace dsml
