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
  /// Adds a part's g and w to its equation's value, which only a state has.
  using Disturbance = std::function<Value(std::optional<Value> equation, int part)>;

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

  [[nodiscard]] std::vector<Value> next_states(const Scope& physical, const Disturbance& disturb) const {
    Scope scope{physical.values, false, kPlantRule};
    for (int part = plant.state_count(); part < plant.part_count(); ++part) {
      scope.values[plant.part(part).name] = disturb(std::nullopt, part);
    }
    std::vector<Value> next = compile_equations(plant, scope, graph).next;
    for (int state = 0; state < plant.state_count(); ++state) next[state] = disturb(next[state], state);
    return next;
  }

  void add_next_memory(const Scope& sensed, std::vector<Value>& next) const {
    for (const auto& [name, memory] : script.task.memory) {
      next.push_back(compile(sensed, memory.next, "memory." + name + ".next").value);
    }
  }

  /// Either may be absent.
  [[nodiscard]] Value plus(std::optional<Value> a, std::optional<Value> b) const {
    if (a && b) return graph.apply(Op::kAdd, *a, *b);
    return a || b ? a.value_or(b.value_or(0)) : graph.constant(0);
  }

  [[nodiscard]] std::vector<Value> features(const Scope& scope, int part) const {
    std::vector<Value> values;
    for (const std::string& name : plant.gp(part).features) values.push_back(scope.values.at(name));
    return values;
  }

  [[nodiscard]] int gp_of(int part) const {
    return static_cast<int>(std::ranges::find(plant.gp_parts(), part) - plant.gp_parts().begin());
  }
};

/// Starts a stage's graph, and gives its names but for the inputs.
Scope begin_stage(const MpcGraph& mpc, StageGraph& stage, const char* rule) {
  stage.graph = expr::Graph(static_cast<int>(mpc.states.size() + mpc.inputs.size() + mpc.parameters.size()));
  Scope scope{{{"t", stage.graph.time()}}, true, rule};
  int variable = 0;
  for (const std::string& name : mpc.states) scope.values[name] = expr::Graph::variable(variable++);
  variable += static_cast<int>(mpc.inputs.size());
  for (const std::string& name : mpc.parameters) scope.values[name] = expr::Graph::variable(variable++);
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

  Scope running = begin_stage(mpc, mpc.stage, "a control law may use the states, its task's memory and t");
  const StepWriter writer{plant, script, mpc.stage.graph, mentions};
  writer.inputs(running, expr::Graph::variable(static_cast<int>(mpc.states.size())));
  running.rule = "an MPC may use the states, the inputs, its task's memory and t";
  Scope physical{{{"t", writer.graph.time()}}};
  for (const std::string& name : plant.variables()) physical.values[name] = running.values.at(name);
  mpc.stage.next = writer.next_states(physical, [&](std::optional<Value> equation, int part) {
    if (!writer.plant.part(part).gp) return writer.plus(equation, std::nullopt);
    return writer.plus(equation, writer.graph.query(Op::kMean, writer.gp_of(part), writer.features(physical, part)));
  });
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
    stage.residuals.push_back(own.graph.apply(Op::kMultiply, own.graph.constant(settings.penalty),
                                              own.graph.apply(Op::kMax, own.graph.constant(0), excess.value)));
    return excess;
  };
  const Scope last =
      begin_stage(mpc, mpc.terminal, "mpc.terminal may use the states, the memory and t; no input is chosen there");
  add_costs(mpc.stage, running, settings.cost, "cost");
  add_costs(mpc.terminal, last, settings.terminal, "terminal");
  for (std::size_t place = 0; place < settings.keep.size(); ++place) {
    if (!writer.uses_an_input(add_limit(mpc.stage, running, place))) add_limit(mpc.terminal, last, place);
  }
  return mpc;
}

std::vector<Initial> initials_of(const Plant& plant, const Script& script) {
  const Task& task = script.task;
  std::vector<Initial> initials;
  initials.reserve(plant.state_count());
  for (const State& state : plant.problem().states) initials.push_back(task.initial.at(state.name));
  for (const auto& entry : task.memory) initials.push_back(entry.second.initial);
  for (const auto& entry : task.vary) initials.push_back(entry.second);
  if (script.parameters) initials.resize(initials.size() + script.parameters->size());
  return initials;
}

class TaskWriter : StepWriter {
 public:
  TaskWriter(const StepWriter& writer, Dynamics dynamics, const std::vector<int>& noise_series, TaskGraph& result)
      : StepWriter(writer), dynamics_(dynamics), noise_series_(noise_series), result_(result) {}

  void run() {
    const Task& task = script.task;
    const std::vector<std::string> parameters = script.parameters.value_or(std::vector<std::string>{});
    Scope sensed{{{"t", graph.time()}},
                 true,
                 script.parameters ? "a control law may use the states, its experiment's memory and parameters, and t"
                                   : "a control law may use the states, its task's memory and t"};
    physical_ = {sensed.values, false, kTruthRule};
    int variable = 0;
    for (int sensor = plant.part_count(); variable < plant.state_count(); ++variable) {
      const std::string& name = plant.part(variable).name;
      const Value state = physical_.values[name] = expr::Graph::variable(variable);
      sensed.values[name] = plant.has_sensor(variable) ? plus(state, noise(sensor++)) : state;
      result_.next.push_back(state);
    }
    for (const auto& entry : task.memory) sensed.values[entry.first] = expr::Graph::variable(variable++);
    for (const std::string& name : parameters) sensed.values[name] = expr::Graph::variable(variable++);

    result_.inputs = inputs(sensed, task.mpc ? add_mpc(sensed, *task.mpc) : 0);
    for (const std::string& name : plant.problem().inputs) physical_.values[name] = sensed.values.at(name);
    sensed.rule = script.parameters
                      ? "an experiment may use the states, the inputs, its own memory and parameters, and t"
                      : "a task may use the states, the inputs, its own memory and t";
    Scope judged = sensed;
    for (const auto& [name, value] : physical_.values) judged.values[name] = value;

    for (const int part : plant.gp_parts()) result_.features.push_back(features(physical_, part));
    for (const auto& entry : task.vary) physical_.values[entry.first] = expr::Graph::variable(variable++);
    const bool has_plant = dynamics_ != Dynamics::kOutside;
    if (has_plant) result_.next = next_states(physical_, std::bind_front(&TaskWriter::with_g_and_w, this));
    add_next_memory(sensed, result_.next);
    for (const auto& entry : task.vary) result_.next.push_back(physical_.values.at(entry.first));
    for (const std::string& name : parameters) result_.next.push_back(sensed.values.at(name));
    for (const int part : plant.gp_parts()) {
      if (has_plant && script.parameters) result_.measured.push_back(with_g_and_w(std::nullopt, part));
    }
    for (int place = 0; has_plant && place < std::ssize(task.require); ++place) add_constraint(judged, place);
  }

 private:
  /// Gives the first of the inputs that it sets.
  Value add_mpc(const Scope& sensed, const Mpc& settings) {
    const MpcGraph& mpc = result_.mpc.emplace(write_mpc(*this, settings));
    std::vector<Value> now;
    for (const auto* names : {&mpc.states, &mpc.parameters}) {
      for (const std::string& name : *names) now.push_back(sensed.values.at(name));
    }
    return graph.call(Op::kMpc, 0, settings.steps * static_cast<int>(mpc.inputs.size()), std::move(now));
  }

  [[nodiscard]] std::optional<Value> noise(int series) const {
    const auto found = std::ranges::find(noise_series_, series);
    if (found == noise_series_.end()) return std::nullopt;
    return expr::Graph::variable(static_cast<int>(std::ssize(result_.initials) + (found - noise_series_.begin())));
  }

  [[nodiscard]] Value with_g_and_w(std::optional<Value> sum, int part) const {
    const State& given = plant.part(part);
    if (dynamics_ == Dynamics::kTruth && (given.gp || given.truth)) {
      sum = plus(sum, compile_expression(plant.vocabulary(), physical_, plant.truth_source(part), graph).value);
    } else if (given.gp) {
      sum = plus(sum,
                 expr::Graph::variable(static_cast<int>(result_.initials.size() + noise_series_.size()) + gp_of(part)));
    }
    return plus(sum, noise(part));
  }

  void add_constraint(const Scope& scope, int place) {
    const Task& task = script.task;
    const expr::Compiled compiled =
        compile(scope, task.require[place], fmt::format("require[{}]", place), expr::compile_constraint);
    result_.constraints.push_back(compiled.value);
    const Window window = window_of(task, place);
    const int last = window.to.value_or(task.horizon);
    result_.windows.insert(result_.windows.end(),
                           {window.from.value_or(uses_an_input(compiled) || last == 0 ? 0 : 1), last});
  }

  Dynamics dynamics_;
  const std::vector<int>& noise_series_;
  TaskGraph& result_;
  Scope physical_;  ///< the true states, and the inputs
};

}  // namespace

TaskGraph::TaskGraph(const Plant& plant, const Script& script, Dynamics dynamics, const std::vector<int>& noise_series)
    : task(script.task),
      initials(initials_of(plant, script)),
      draw_count(dynamics == Dynamics::kModel ? static_cast<int>(plant.gp_parts().size()) : 0),
      graph(static_cast<int>(initials.size() + noise_series.size()) + draw_count, draw_count) {
  TaskWriter({plant, script, graph, mentions}, dynamics, noise_series, *this).run();
}

}  // namespace dsml::engine
