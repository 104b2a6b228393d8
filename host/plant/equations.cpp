#include "host/plant/equations.hpp"

#include <fmt/format.h>

#include "host/plant/plant.hpp"

namespace dsml::engine {
namespace {

using expr::Value;
using kernels::Op;

constexpr int kMaxStepOperations = 1'000'000;

class Integrator {
 public:
  Integrator(const Plant& plant, expr::Scope scope, expr::Graph& graph, const Disturbances* disturbances)
      : plant_(plant),
        scope_(std::move(scope)),
        graph_(graph),
        disturbances_(disturbances),
        start_(scope_.values.at("t")) {}

  Equations run() {
    const expr::Scope first = scope_;
    for (int part = plant_.state_count(); disturbances_ != nullptr && part < plant_.part_count(); ++part) {
      scope_.values[plant_.part(part).name] = disturbed(std::nullopt, first, part);
    }
    Values now;
    for (int state = 0; state < plant_.state_count(); ++state) {
      now.push_back(has_rate(state) ? scope_.values.at(plant_.part(state).name) : compile(state));
    }
    for (int substep = 0; plant_.has_rates() && substep < plant_.problem().substeps; ++substep) {
      now = advance(now, substep);
      if (graph_.size() <= kMaxStepOperations) continue;
      throw InputError(plant_.where("substeps"),
                       fmt::format("one step takes more than the limit of {} operations", kMaxStepOperations),
                       "use fewer substeps, or a shorter step");
    }
    for (int state = 0; disturbances_ != nullptr && state < plant_.state_count(); ++state) {
      now[state] = disturbed(now[state], first, state);
    }
    return {std::move(now), std::move(mentions_)};
  }

 private:
  /// One for each state. Only those of the states with a rate count.
  using Values = std::vector<Value>;

  [[nodiscard]] bool has_rate(int state) const { return !plant_.part(state).rate.empty(); }

  [[nodiscard]] Value disturbed(std::optional<Value> sum, const expr::Scope& scope, int part) const {
    if (const std::optional<Value> g = disturbances_->g(scope, part)) sum = engine::plus(graph_, sum, g);
    return engine::plus(graph_, sum, disturbances_->w(part));
  }

  Value compile(int state) {
    expr::Compiled compiled = compile_expression(plant_.vocabulary(), scope_, plant_.equation_source(state), graph_);
    mentions_.merge(compiled.mentions);
    return compiled.value;
  }

  /// `elapsed` counts substeps.
  Values rates_at(const Values& states, double elapsed) {
    const double share = elapsed / plant_.problem().substeps;
    scope_.values["t"] = share == 0 ? start_ : graph_.apply(Op::kAdd, start_, graph_.constant(share));
    for (int state = 0; state < plant_.state_count(); ++state) {
      if (has_rate(state)) scope_.values[plant_.part(state).name] = states[state];
    }
    for (int part = plant_.state_count(); disturbances_ != nullptr && part < plant_.part_count(); ++part) {
      if (plant_.follows(part)) scope_.values[plant_.part(part).name] = disturbed(std::nullopt, scope_, part);
    }
    Values rates = states;
    for (int state = 0; state < plant_.state_count(); ++state) {
      if (has_rate(state)) rates[state] = compile(state);
    }
    return rates;
  }

  Values plus(Values base, double factor, const Values& other) {
    for (int state = 0; state < plant_.state_count(); ++state) {
      if (!has_rate(state)) continue;
      const Value part =
          factor == 1 ? other[state] : graph_.apply(Op::kMultiply, graph_.constant(factor), other[state]);
      base[state] = graph_.apply(Op::kAdd, base[state], part);
    }
    return base;
  }

  Values advance(const Values& now, int substep) {
    const double length = plant_.problem().step.value_or(1) / plant_.problem().substeps;
    const Values first = rates_at(now, substep);
    const Values second = rates_at(plus(now, length / 2, first), substep + 0.5);
    const Values third = rates_at(plus(now, length / 2, second), substep + 0.5);
    const Values fourth = rates_at(plus(now, length, third), substep + 1);
    const Values ends = plus(first, 1, fourth);
    return plus(now, length / 6, plus(ends, 2, plus(second, 1, third)));
  }

  const Plant& plant_;
  expr::Scope scope_;
  expr::Graph& graph_;
  const Disturbances* disturbances_;
  Value start_;
  std::set<std::string> mentions_;
};

}  // namespace

Equations compile_equations(const Plant& plant, const expr::Scope& scope, expr::Graph& graph,
                            const Disturbances* disturbances) {
  return Integrator(plant, {scope.values, false, kPlantRule}, graph, disturbances).run();
}

Value plus(expr::Graph& graph, std::optional<Value> a, std::optional<Value> b) {
  if (a && b) return graph.apply(Op::kAdd, *a, *b);
  return a || b ? a.value_or(b.value_or(0)) : graph.constant(0);
}

std::vector<Value> features_in(const Plant& plant, const expr::Scope& scope, int part) {
  std::vector<Value> values;
  for (const std::string& name : plant.gp(part).features) values.push_back(scope.values.at(name));
  return values;
}

std::vector<Value> compile_sensors(const Plant& plant, const expr::Scope& scope, expr::Graph& graph) {
  expr::Scope own{scope.values, false, "an output may use only states, parameters, definitions and t"};
  for (const std::string& name : plant.problem().inputs) own.values.erase(name);
  for (const Unknown& unknown : plant.problem().unknowns) own.values.erase(unknown.name);
  std::vector<Value> values;
  for (const State& state : plant.problem().states) values.push_back(scope.values.at(state.name));
  for (int index = 0; const Output& output : plant.problem().outputs) {
    const expr::Source source{output.value, plant.where(fmt::format("output[{}].value", index++))};
    values.push_back(compile_expression(plant.vocabulary(), own, source, graph).value);
  }
  return values;
}

Value value_at_score(const Prior& prior, Value score, expr::Graph& graph) {
  const auto times = [&](double factor, Value value) {
    return graph.apply(Op::kMultiply, graph.constant(factor), value);
  };
  if (prior.law == Prior::Law::kLogNormal) return times(prior.first, graph.apply(Op::kExp, times(prior.second, score)));
  const bool is_uniform = prior.law == Prior::Law::kUniform;
  return graph.apply(Op::kAdd, graph.constant(prior.first),
                     is_uniform ? times(prior.second - prior.first, graph.apply(Op::kNormalShare, score))
                                : times(prior.second, score));
}

double value_at_score(const Prior& prior, double score) {
  expr::Graph graph(0);
  const Value value = value_at_score(prior, graph.constant(score), graph);
  return graph.link({value}, 0).constants.at(0);
}

StepFunction StepFunction::of(const Plant& plant) {
  const std::vector<std::string>& names = plant.arguments();
  expr::Graph graph(static_cast<int>(names.size()));
  expr::Scope scope;
  for (int index = 0; index < std::ssize(names); ++index) scope.values[names[index]] = expr::Graph::variable(index);
  for (const Parameter& parameter : plant.problem().parameters) {
    scope.values[parameter.name] = graph.constant(value_at_score(parameter.prior, 0));
  }
  std::vector<Value> outputs = compile_equations(plant, scope, graph).next;
  std::ranges::copy(compile_sensors(plant, scope, graph), std::back_inserter(outputs));
  StepFunction step{{plant.vocabulary(), graph, outputs}};
  for (const Value value : outputs) step.uses.push_back(graph.variables_of(value));
  return step;
}

}  // namespace dsml::engine
