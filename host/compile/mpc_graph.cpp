#include "host/compile/mpc_graph.hpp"

#include <fmt/format.h>

namespace dsml::engine {
namespace {

using expr::Value;
using kernels::Op;

class StageCompiler {
 public:
  StageCompiler(const Plant& plant, const Rollout& rollout, MpcGraph& mpc, StageGraph& result)
      : plant_(plant), rollout_(rollout), mpc_(mpc), result_(result), graph_(result.graph) {
    graph_ = expr::Graph(static_cast<int>(mpc.states.size() + mpc.inputs.size() + mpc.parameters.size()));
    scope_ = {
        {{"t", graph_.time()}}, true, "mpc.terminal may use the states, the memory and t; no input is chosen there"};
    int variable = 0;
    for (const std::string& name : mpc.states) scope_.values[name] = expr::Graph::variable(variable++);
    variable += static_cast<int>(mpc.inputs.size());
    for (const std::string& name : mpc.parameters) scope_.values[name] = expr::Graph::variable(variable++);
  }

  /// Those that the MPC does not set follow their control laws.
  void add_inputs() {
    scope_.rule = "a control law may use the states, its task's memory and t";
    std::map<std::string, Value> inputs;
    for (const auto& [name, law] : rollout_.task.control) inputs[name] = compile(law, "control." + name);
    auto variable = static_cast<int>(mpc_.states.size());
    for (const std::string& name : mpc_.inputs) inputs[name] = expr::Graph::variable(variable++);
    scope_.values.merge(inputs);
    scope_.rule = "an MPC may use the states, the inputs, its task's memory and t";
  }

  void add_next_states() {
    expr::Scope nominal{{{"t", graph_.time()}}, false, kPlantRule};
    for (const std::string& name : plant_.variables()) nominal.values[name] = scope_.values.at(name);
    for (int part = plant_.state_count(); part < plant_.part_count(); ++part) {
      nominal.values[plant_.part(part).name] = plant_.part(part).gp ? mean_of(part) : graph_.constant(0);
    }
    result_.next = compile_equations(plant_, nominal, graph_).next;
    for (int state = 0; state < plant_.state_count(); ++state) {
      if (plant_.part(state).gp) result_.next[state] = graph_.apply(Op::kAdd, result_.next[state], mean_of(state));
    }
    for (const auto& [name, memory] : rollout_.task.memory)
      result_.next.push_back(compile(memory.next, "memory." + name + ".next"));
  }

  void add_costs(const std::vector<std::string>& costs, const char* key) {
    for (std::size_t place = 0; place < costs.size(); ++place) {
      result_.residuals.push_back(compile(costs[place], fmt::format("mpc.{}[{}]", key, place)));
    }
  }

  /// True if it uses an input.
  bool add_soft_constraint(std::size_t place) {
    const expr::Source source{mpc_.settings.keep[place],
                              plant_.where(fmt::format("{}.mpc.keep[{}]", rollout_.key, place))};
    const expr::Compiled excess = compile_constraint(plant_.vocabulary(), scope_, source, graph_);
    mpc_.mentions.insert(excess.mentions.begin(), excess.mentions.end());
    result_.residuals.push_back(graph_.apply(Op::kMultiply, graph_.constant(mpc_.settings.penalty),
                                             graph_.apply(Op::kMax, graph_.constant(0), excess.value)));
    return std::ranges::any_of(plant_.problem().inputs,
                               [&](const std::string& name) { return excess.mentions.contains(name); });
  }

 private:
  Value compile(const std::string& text, const std::string& key) {
    expr::Compiled compiled =
        compile_expression(plant_.vocabulary(), scope_, {text, plant_.where(rollout_.key + "." + key)}, graph_);
    mpc_.mentions.merge(compiled.mentions);
    return compiled.value;
  }

  Value mean_of(int part) {
    const expr::Query& query = *plant_.vocabulary().query("mean_" + plant_.part(part).name);
    std::vector<Value> features;
    features.reserve(query.features.size());
    for (const std::string& name : query.features) features.push_back(scope_.values.at(name));
    return graph_.query(Op::kMean, query.gp, std::move(features));
  }

  const Plant& plant_;
  const Rollout& rollout_;
  MpcGraph& mpc_;
  StageGraph& result_;
  expr::Graph& graph_;
  expr::Scope scope_;
};

}  // namespace

MpcGraph::MpcGraph(const Plant& plant, const Rollout& rollout, const Mpc& given)
    : settings(given),
      states(plant.variables().begin(), plant.variables().begin() + plant.state_count()),
      parameters(rollout.parameters.value_or(std::vector<std::string>{})) {
  for (const auto& entry : rollout.task.memory) states.push_back(entry.first);
  std::ranges::copy_if(plant.problem().inputs, std::back_inserter(inputs),
                       [&](const std::string& name) { return !rollout.task.control.contains(name); });
  StageCompiler running(plant, rollout, *this, stage);
  running.add_inputs();
  running.add_next_states();
  running.add_costs(settings.cost, "cost");
  StageCompiler last(plant, rollout, *this, terminal);
  last.add_costs(settings.terminal, "terminal");
  for (std::size_t place = 0; place < settings.keep.size(); ++place) {
    if (!running.add_soft_constraint(place)) last.add_soft_constraint(place);
  }
}

MpcWork mpc_work(const kernels::MpcPlan& mpc) {
  // A warm start settles in about this many.
  constexpr int kTypicalIterations = 5;
  const double stages = mpc.steps * (1.0 + std::min(mpc.iterations, kTypicalIterations));
  const double width = mpc.states + mpc.inputs;
  return {stages * ((mpc.stage.instruction_count * (1 + (mpc.states / 2.0))) + (width * width * width / 2)),
          stages * mpc.stage.query_count};
}

}  // namespace dsml::engine
