#include "host/compile/step_graph.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <functional>

namespace dsml::engine {
namespace {

using expr::Scope;
using expr::Value;
using kernels::Op;

/// Writes the parts that every step has into one graph.
struct StepWriter {
  const Plant& plant;
  const Script& script;
  expr::Graph& graph;
  std::set<std::string>& mentions;

  expr::Compiled compile(const Scope& scope, const std::string& text, const std::string& key,
                         decltype(&expr::compile_expression) form = expr::compile_expression) const {
    expr::Compiled compiled = form(plant.vocabulary(), scope, {text, plant.where(script.key + "." + key)}, graph);
    mentions.insert(compiled.mentions.begin(), compiled.mentions.end());
    return compiled;
  }

  [[nodiscard]] bool uses_an_input(const expr::Compiled& compiled) const {
    return std::ranges::any_of(plant.problem().inputs,
                               [&](const std::string& name) { return compiled.mentions.contains(name); });
  }

  /// Those without a control law are the values from `planned` on. They all join `sensed`.
  std::vector<Value> inputs(Scope& sensed, Value planned) const {
    const std::vector<std::string>& names = plant.problem().inputs;
    const std::map<std::string, std::string>& laws = script.task.control;
    std::vector<Value> values;
    values.reserve(names.size());
    for (const std::string& name : names) {
      values.push_back(laws.contains(name) ? compile(sensed, laws.at(name), "control." + name).value : planned++);
    }
    for (std::size_t input = 0; input < names.size(); ++input) sensed.values[names[input]] = values[input];
    return values;
  }

  void add_next_memory(const Scope& sensed, std::vector<Value>& next) const {
    for (const auto& [name, memory] : script.task.memory) {
      next.push_back(compile(sensed, memory.next, "memory." + name + ".next").value);
    }
  }

  /// Gives a scope each output, and each state as its own estimate, as they are in a prediction.
  void add_predicted_readings(const Scope& physical, Scope& scope) const {
    const std::vector<Value> values = compile_sensors(plant, physical, graph);
    for (int sensor = 0; script.is_filtered && sensor < plant.sensor_count(); ++sensor) {
      scope.values[sensor < plant.state_count() ? plant.estimate_name(sensor) : plant.sensors()[sensor].name] =
          values[sensor];
    }
  }
};

/// Starts a stage's graph, and gives its names but for the inputs.
Scope begin_stage(const StepWriter& task, const MpcGraph& mpc, StageGraph& stage, const char* rule) {
  stage.graph = expr::Graph(static_cast<int>(mpc.states.size() + mpc.inputs.size() + mpc.parameters.size()));
  Scope scope{{{"t", stage.graph.time()}}, true, rule};
  int variable = 0;
  for (const std::string& name : mpc.states) scope.values[name] = expr::Graph::variable(variable++);
  variable += static_cast<int>(mpc.inputs.size());
  for (const std::string& name : mpc.parameters) scope.values[name] = expr::Graph::variable(variable++);
  StepWriter{task.plant, task.script, stage.graph, task.mentions}.add_predicted_readings(scope, scope);
  return scope;
}

/// The prediction is the task's own step, with each g at the controller's mean and no noise.
MpcGraph write_mpc(const StepWriter& task, const Mpc& settings) {
  const auto& [plant, script, graph, mentions] = task;
  MpcGraph mpc{settings, {plant.variables().begin(), plant.variables().begin() + plant.state_count()}};
  for (const auto& entry : script.task.memory) mpc.states.push_back(entry.first);
  for (const std::string& name : plant.problem().inputs) {
    if (!script.task.control.contains(name)) mpc.inputs.push_back(name);
  }
  mpc.parameters = script.parameters.value_or(mpc.parameters);
  for (const Parameter& parameter : plant.problem().parameters) mpc.parameters.push_back(parameter.name);

  Scope running = begin_stage(task, mpc, mpc.stage, "a control law may use the states, its task's memory and t");
  const StepWriter writer{plant, script, mpc.stage.graph, mentions};
  writer.inputs(running, expr::Graph::variable(static_cast<int>(mpc.states.size())));
  running.rule = "an MPC may use the states, the inputs, its task's memory and t";
  Scope physical{{{"t", writer.graph.time()}}};
  for (const std::string& name : plant.variables()) physical.values[name] = running.values.at(name);
  for (const Parameter& parameter : plant.problem().parameters)
    physical.values[parameter.name] = running.values.at(parameter.name);
  const Disturbances expected{mean_of_g(plant, writer.graph), [](int /*part*/) { return std::nullopt; }};
  mpc.stage.next = compile_equations(plant, physical, writer.graph, &expected).next;
  writer.add_next_memory(running, mpc.stage.next);

  const auto add_costs = [&](StageGraph& stage, const Scope& scope, const std::vector<std::string>& texts,
                             const char* key) {
    const StepWriter own{task.plant, task.script, stage.graph, task.mentions};
    for (std::size_t place = 0; place < texts.size(); ++place) {
      stage.residuals.push_back(own.compile(scope, texts[place], fmt::format("mpc.{}[{}]", key, place)).value);
    }
  };
  const auto add_limit = [&](StageGraph& stage, const Scope& scope, std::size_t place) {
    const StepWriter own{task.plant, task.script, stage.graph, task.mentions};
    const expr::Compiled excess =
        own.compile(scope, settings.keep[place], fmt::format("mpc.keep[{}]", place), expr::compile_constraint);
    for (const Value side : own.graph.sides_of(excess.value)) {
      stage.residuals.push_back(own.graph.apply(Op::kMultiply, own.graph.constant(settings.penalty), side));
      ++stage.limits;
    }
    return excess;
  };
  const Scope last = begin_stage(task, mpc, mpc.terminal,
                                 "mpc.terminal may use the states, the memory and t; no input is chosen there");
  add_costs(mpc.stage, running, settings.cost, "cost");
  add_costs(mpc.terminal, last, settings.terminal, "terminal");
  for (std::size_t place = 0; place < settings.keep.size(); ++place) {
    if (!writer.uses_an_input(add_limit(mpc.stage, running, place))) add_limit(mpc.terminal, last, place);
  }
  return mpc;
}

std::vector<Initial> initials_of(const Plant& plant, const Script& script, Dynamics dynamics) {
  const Task& task = script.task;
  std::vector<Initial> initials;
  initials.reserve(plant.state_count());
  for (const State& state : plant.problem().states) initials.push_back(task.initial.at(state.name));
  for (const auto& entry : task.memory) initials.push_back(entry.second.initial);
  for (const auto& entry : task.vary) initials.push_back(entry.second);
  if (script.parameters) initials.resize(initials.size() + script.parameters->size());
  const std::size_t truths = script.is_judged ? 2 * plant.judged_names().size() : 0;
  if (!script.is_filtered) {
    initials.resize(initials.size() + truths);
    return initials;
  }
  const std::vector<Parameter>& parameters = plant.problem().parameters;
  const auto own = std::ranges::count(parameters, true, &Parameter::each_run);
  initials.resize(initials.size() + (2 * (parameters.size() - own)));
  initials.resize(initials.size() + own, Initial::normal(0, 1));
  initials.resize(initials.size() + plant.problem().inputs.size() +
                  (dynamics == Dynamics::kOutside ? plant.problem().outputs.size() : 0) + truths);
  return initials;
}

/// The carried values are the states, the memory, and the constants that vary or the experiment's parameters. With a
/// filter there follow the shared parameters' true scores and the controller's, the scores of the others, the last
/// inputs and, outside a sample, the outputs' readings.
class TaskWriter : StepWriter {
 public:
  TaskWriter(const StepWriter& writer, Dynamics dynamics, const std::vector<int>& noise_series, TaskGraph& result)
      : StepWriter(writer), dynamics_(dynamics), noise_series_(noise_series), result_(result) {}

  void run() {
    const Task& task = script.task;
    Scope sensed{{{"t", graph.time()}},
                 true,
                 script.parameters ? "a control law may use the states, its experiment's memory and parameters, and t"
                                   : "a control law may use the states, its task's memory and t"};
    physical_ = {sensed.values, false, kTruthRule};
    for (const State& state : plant.problem().states) physical_.values[state.name] = carry();
    for (const auto& entry : task.memory) sensed.values[entry.first] = carry();
    Scope varied;
    for (const auto& entry : task.vary) varied.values[entry.first] = carry();
    for (const std::string& name : script.parameters.value_or(std::vector<std::string>{}))
      sensed.values[name] = carry();
    add_parameters(sensed);
    Scope judged = physical_;
    physical_.values.merge(varied.values);
    const int first_input = static_cast<int>(result_.next.size());
    add_readings(sensed, judged);
    for (const std::string& name : script.is_judged ? plant.judged_names() : std::vector<std::string>{}) {
      const Value is_told = carry();
      judged.values[name] = graph.apply(Op::kSelect, is_told, sensed.values.at(name), carry());
    }

    result_.inputs = inputs(sensed, task.mpc ? add_mpc(sensed, *task.mpc) : 0);
    for (const std::string& name : plant.problem().inputs) physical_.values[name] = sensed.values.at(name);
    sensed.rule = script.parameters
                      ? "an experiment may use the states, the inputs, its own memory and parameters, and t"
                      : "a task may use the states, the inputs, its own memory and t";
    judged = {judged.values, true, sensed.rule};
    judged.values.insert(sensed.values.begin(), sensed.values.end());

    for (const int part : plant.gp_parts()) result_.features.push_back(features_in(plant, physical_, part));
    const bool has_plant = dynamics_ != Dynamics::kOutside;
    const Disturbances disturbances{std::bind_front(&TaskWriter::g_of, this),
                                    std::bind_front(&TaskWriter::noise, this)};
    std::vector<Value> next(result_.next.begin(), result_.next.begin() + plant.state_count());
    if (has_plant) next = compile_equations(plant, physical_, graph, &disturbances).next;
    add_next_memory(sensed, next);
    std::ranges::copy(next, result_.next.begin());
    if (script.is_filtered) std::ranges::copy(result_.inputs, result_.next.begin() + first_input);
    for (const int part : plant.gp_parts()) {
      if (!has_plant || !script.parameters || script.is_filtered) break;
      result_.measured.push_back(plus(graph, g_of(physical_, part), noise(part)));
    }
    for (int place = 0; (has_plant || script.is_judged) && place < std::ssize(task.require); ++place)
      add_constraint(judged, place);
  }

 private:
  /// The next carried value, which stays as it is unless something sets its next.
  Value carry() { return result_.next.emplace_back(expr::Graph::variable(static_cast<int>(result_.next.size()))); }

  void add_parameters(Scope& sensed) {
    const std::vector<Parameter>& parameters = plant.problem().parameters;
    result_.first_score = static_cast<int>(result_.next.size());
    const auto set = [&](Scope& scope, bool each_run) {
      for (const Parameter& own : parameters) {
        if (own.each_run == each_run) scope.values[own.name] = value_at_score(own.prior, carry(), graph);
      }
    };
    set(physical_, false);
    set(sensed, false);
    set(physical_, true);
    for (int index = 0; const Parameter& own : parameters) {
      const std::string key = fmt::format("parameter[{}].truth", index++);
      if (own.each_run) sensed.values[own.name] = graph.constant(value_at_score(own.prior, 0));
      if (dynamics_ != Dynamics::kTruth || (own.each_run && !own.truth)) continue;
      if (!own.truth) {
        throw InputError(plant.where(key), fmt::format("parameter {} has no truth", expr::quote(own.name)),
                         "add truth = ... with its true value, or use `dsml evaluate`, which needs none");
      }
      physical_.values[own.name] = graph.constant(*own.truth);
    }
  }

  /// Controllers get readings, and the observer's estimates. Constraints are judged on what is true.
  void add_readings(Scope& sensed, Scope& judged) {
    std::vector<Value> last_inputs(script.is_filtered ? plant.problem().inputs.size() : 0);
    for (Value& input : last_inputs) input = carry();
    std::vector<Value> readings = compile_sensors(plant, physical_, graph);
    for (int sensor = 0, series = plant.part_count(); sensor < plant.sensor_count(); ++sensor) {
      const bool is_output = sensor >= plant.state_count();
      Value& reading = readings[sensor];
      judged.values[plant.sensors()[sensor].name] = reading;
      if (is_output && dynamics_ == Dynamics::kOutside) reading = carry();
      if (plant.has_sensor(sensor)) reading = plus(graph, reading, noise(series++));
      sensed.values[plant.sensors()[sensor].name] = reading;
      if (plant.sensors()[sensor].hidden) reading = graph.constant(NAN);
      if (!plant.sensors()[sensor].hidden) result_.sensed.push_back(reading);
    }
    if (!script.is_filtered) return;

    for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
      // A worksheet asks only for the states.
      const bool is_output = sensor >= plant.state_count();
      if (is_output ? script.is_point : plant.is_echo(sensor) && !script.is_point)
        readings[sensor] = graph.constant(NAN);
    }
    if (dynamics_ != Dynamics::kOutside) result_.measured = readings;
    std::ranges::copy(last_inputs, std::back_inserter(readings));
    const Value first = graph.call(Op::kObserve, 0, plant.state_count(), readings);
    for (int state = 0; state < plant.state_count(); ++state) {
      sensed.values[plant.estimate_name(state)] = first + state;
      if (plant.part(state).hidden) sensed.values[plant.part(state).name] = first + state;
    }
  }

  /// Gives the first of the inputs that it sets.
  Value add_mpc(const Scope& sensed, const Mpc& settings) {
    const MpcGraph& mpc = result_.mpc.emplace(write_mpc(*this, settings));
    std::vector<Value> now;
    for (const auto* names : {&mpc.states, &mpc.parameters}) {
      for (const std::string& name : *names) now.push_back(sensed.values.at(name));
    }
    kernels::MpcPlan sizes{};
    sizes.steps = settings.steps;
    sizes.states = static_cast<int>(mpc.states.size());
    sizes.inputs = static_cast<int>(mpc.inputs.size());
    return graph.call(Op::kMpc, 0, sizes.result_count(), std::move(now));
  }

  [[nodiscard]] std::optional<Value> noise(int series) const {
    const auto found = std::ranges::find(noise_series_, series);
    if (found == noise_series_.end()) return std::nullopt;
    return expr::Graph::variable(static_cast<int>(std::ssize(result_.initials) + (found - noise_series_.begin())));
  }

  /// A draw has w in it too.
  [[nodiscard]] std::optional<Value> g_of(const Scope& scope, int part) const {
    const State& given = plant.part(part);
    if (dynamics_ == Dynamics::kTruth && (given.gp || given.truth)) {
      return compile_expression(plant.vocabulary(), scope, plant.truth_source(part), graph).value;
    }
    if (!given.gp) return std::nullopt;
    const int gp = plant.gp_of(part);
    const Value draw = expr::Graph::variable(static_cast<int>(result_.initials.size() + noise_series_.size()) + gp);
    const std::vector<Value> features = features_in(plant, scope, part);
    if (features == result_.features[gp]) return draw;
    const Value start = graph.query(Op::kPath, gp, result_.features[gp]);
    return graph.apply(Op::kAdd, draw, graph.apply(Op::kSubtract, graph.query(Op::kPath, gp, features), start));
  }

  void add_constraint(const Scope& scope, int place) {
    const Task& task = script.task;
    const expr::Compiled compiled =
        compile(scope, task.require[place], fmt::format("require[{}]", place), expr::compile_constraint);
    result_.constraints.push_back(compiled.value);
    const Window window = window_of(task, place);
    const int last = window.to.value_or(task.horizon);
    // The user fixes where a task starts, but dsml may choose where a run does.
    const bool holds_at_start = script.parameters || uses_an_input(compiled) || last == 0;
    result_.windows.insert(result_.windows.end(), {window.from.value_or(holds_at_start ? 0 : 1), last});
  }

  Dynamics dynamics_;
  const std::vector<int>& noise_series_;
  TaskGraph& result_;
  Scope physical_;  ///< the true states, and the inputs
};

}  // namespace

decltype(Disturbances::g) mean_of_g(const Plant& plant, expr::Graph& graph) {
  return [&](const Scope& scope, int part) -> std::optional<Value> {
    if (!plant.part(part).gp) return std::nullopt;
    return graph.query(Op::kMean, plant.gp_of(part), features_in(plant, scope, part));
  };
}

TaskGraph::TaskGraph(const Plant& plant, const Script& script, Dynamics dynamics, const std::vector<int>& noise_series)
    : task(script.task),
      initials(initials_of(plant, script, dynamics)),
      draw_count(dynamics == Dynamics::kModel ? static_cast<int>(plant.gp_parts().size()) : 0),
      graph(static_cast<int>(initials.size() + noise_series.size()) + draw_count, draw_count) {
  TaskWriter({plant, script, graph, mentions}, dynamics, noise_series, *this).run();
}

}  // namespace dsml::engine
