#include "host/compile/task_graph.hpp"

#include <fmt/format.h>

namespace dsml::engine {
namespace {

using expr::Value;

std::vector<Initial> initials_of(const Plant& plant, const Rollout& rollout) {
  const Task& task = rollout.task;
  std::vector<Initial> initials;
  initials.reserve(plant.state_count());
  for (const State& state : plant.problem().states) initials.push_back(task.initial.at(state.name));
  for (const auto& entry : task.memory) initials.push_back(entry.second.initial);
  for (const auto& entry : task.vary) initials.push_back(entry.second);
  if (rollout.parameters) initials.resize(initials.size() + rollout.parameters->size());
  return initials;
}

class TaskCompiler {
 public:
  TaskCompiler(const Plant& plant, const Rollout& rollout, const std::vector<int>& noise_series, TaskGraph& result)
      : plant_(plant), rollout_(rollout), noise_series_(noise_series), result_(result), task_(result.task) {}

  void run(Dynamics dynamics) {
    const std::vector<std::string> parameters = rollout_.parameters.value_or(std::vector<std::string>{});
    expr::Scope sensed{{{"t", result_.graph.time()}},
                       true,
                       rollout_.parameters
                           ? "a control law may use the states, its experiment's memory and parameters, and t"
                           : "a control law may use the states, its task's memory and t"};
    expr::Scope physical{sensed.values, false, kTruthRule};
    int variable = 0;
    for (; variable < plant_.state_count(); ++variable) {
      const std::string& name = plant_.part(variable).name;
      const Value state = physical.values[name] = expr::Graph::variable(variable);
      sensed.values[name] = plant_.has_sensor(variable) ? plus_noise(state, sensor_series(plant_, variable)) : state;
    }
    for (const auto& entry : task_.memory) sensed.values[entry.first] = expr::Graph::variable(variable++);
    for (const std::string& name : parameters) sensed.values[name] = expr::Graph::variable(variable++);

    const std::vector<std::string>& inputs = plant_.problem().inputs;
    Value planned = task_.mpc ? add_mpc(sensed, *task_.mpc) : 0;
    for (const std::string& name : inputs) {
      result_.inputs.push_back(task_.control.contains(name) ? compile(sensed, task_.control.at(name), "control." + name)
                                                            : planned++);
    }
    for (std::size_t input = 0; input < inputs.size(); ++input) {
      sensed.values[inputs[input]] = physical.values[inputs[input]] = result_.inputs[input];
    }
    sensed.rule = rollout_.parameters
                      ? "an experiment may use the states, the inputs, its own memory and parameters, and t"
                      : "a task may use the states, the inputs, its own memory and t";
    expr::Scope judged = sensed;
    for (const auto& [name, value] : physical.values) judged.values[name] = value;
    for (const int part : plant_.gp_parts()) {
      std::vector<Value>& values = result_.features.emplace_back();
      for (const std::string& name : plant_.gp(part).features) values.push_back(physical.values.at(name));
    }

    for (const auto& entry : task_.vary) physical.values[entry.first] = expr::Graph::variable(variable++);
    add_plant(physical, dynamics);
    for (const auto& [name, memory] : task_.memory)
      result_.next.push_back(compile(sensed, memory.next, "memory." + name + ".next"));
    for (const auto& entry : task_.vary) result_.next.push_back(physical.values.at(entry.first));
    for (const std::string& name : parameters) result_.next.push_back(sensed.values.at(name));
    for (const int part : plant_.gp_parts()) {
      if (rollout_.parameters) result_.measured.push_back(with_g_and_w(std::nullopt, part, physical, dynamics));
    }
    for (int place = 0; place < std::ssize(task_.require); ++place) add_constraint(judged, place);
  }

 private:
  [[nodiscard]] expr::Source source(const std::string& text, const std::string& key) const {
    return {text, plant_.where(rollout_.key + "." + key)};
  }

  Value compile(const expr::Scope& scope, const std::string& text, const std::string& key) {
    expr::Compiled compiled = compile_expression(plant_.vocabulary(), scope, source(text, key), result_.graph);
    result_.mentions.merge(compiled.mentions);
    return compiled.value;
  }

  /// Gives the first of the inputs that it sets.
  Value add_mpc(const expr::Scope& sensed, const Mpc& settings) {
    const MpcGraph& mpc = result_.mpc.emplace(plant_, rollout_, settings);
    result_.mentions.insert(mpc.mentions.begin(), mpc.mentions.end());
    std::vector<Value> now;
    for (const auto* names : {&mpc.states, &mpc.parameters}) {
      for (const std::string& name : *names) now.push_back(sensed.values.at(name));
    }
    return result_.graph.call(kernels::Op::kMpc, 0, settings.steps * static_cast<int>(mpc.inputs.size()),
                              std::move(now));
  }

  Value plus(std::optional<Value> sum, Value part) {
    return sum ? result_.graph.apply(kernels::Op::kAdd, *sum, part) : part;
  }

  [[nodiscard]] std::optional<Value> noise(int series) const {
    const auto found = std::ranges::find(noise_series_, series);
    if (found == noise_series_.end()) return std::nullopt;
    return expr::Graph::variable(static_cast<int>(std::ssize(result_.initials) + (found - noise_series_.begin())));
  }

  Value plus_noise(Value value, int series) {
    const std::optional<Value> own = noise(series);
    return own ? plus(value, *own) : value;
  }

  /// A part's g + w, added to its equation's value if it is a state.
  Value with_g_and_w(std::optional<Value> sum, int part, const expr::Scope& scope, Dynamics dynamics) {
    const State& given = plant_.part(part);
    if (dynamics == Dynamics::kTruth && (given.gp || given.truth)) {
      sum = plus(sum, compile_expression(plant_.vocabulary(), scope, plant_.truth_source(part), result_.graph).value);
    } else if (given.gp) {
      const auto gp = std::ranges::find(plant_.gp_parts(), part) - plant_.gp_parts().begin();
      sum = plus(
          sum, expr::Graph::variable(static_cast<int>(std::ssize(result_.initials) + std::ssize(noise_series_) + gp)));
    }
    if (const std::optional<Value> own = noise(part)) sum = plus(sum, *own);
    return sum ? *sum : result_.graph.constant(0);
  }

  void add_plant(const expr::Scope& scope, Dynamics dynamics) {
    expr::Scope with_unknowns{scope.values, false, kPlantRule};
    for (int part = plant_.state_count(); part < plant_.part_count(); ++part) {
      with_unknowns.values[plant_.part(part).name] = with_g_and_w(std::nullopt, part, scope, dynamics);
    }
    result_.next = compile_equations(plant_, with_unknowns, result_.graph).next;
    for (int state = 0; state < plant_.state_count(); ++state) {
      result_.next[state] = with_g_and_w(result_.next[state], state, scope, dynamics);
    }
  }

  void add_constraint(const expr::Scope& scope, int place) {
    const expr::Compiled compiled = compile_constraint(
        plant_.vocabulary(), scope, source(task_.require[place], fmt::format("require[{}]", place)), result_.graph);
    result_.constraints.push_back(compiled.value);
    result_.mentions.insert(compiled.mentions.begin(), compiled.mentions.end());
    const bool has_input = std::ranges::any_of(
        plant_.problem().inputs, [&](const std::string& name) { return compiled.mentions.contains(name); });
    const Window window = task_.windows.contains(place) ? task_.windows.at(place) : Window{};
    const int last = window.to.value_or(task_.horizon);
    result_.windows.insert(result_.windows.end(), {window.from.value_or(has_input || last == 0 ? 0 : 1), last});
  }

  const Plant& plant_;
  const Rollout& rollout_;
  const std::vector<int>& noise_series_;
  TaskGraph& result_;
  const Task& task_;
};

}  // namespace

TaskGraph::TaskGraph(const Plant& plant, const Rollout& rollout, Dynamics dynamics,
                     const std::vector<int>& noise_series)
    : task(rollout.task),
      initials(initials_of(plant, rollout)),
      draw_count(dynamics == Dynamics::kModel ? static_cast<int>(plant.gp_parts().size()) : 0),
      graph(static_cast<int>(initials.size() + noise_series.size()) + draw_count, draw_count) {
  TaskCompiler(plant, rollout, noise_series, *this).run(dynamics);
}

int sensor_series(const Plant& plant, int state) {
  int series = plant.part_count();
  for (int before = 0; before < state; ++before) series += plant.has_sensor(before) ? 1 : 0;
  return series;
}

}  // namespace dsml::engine
