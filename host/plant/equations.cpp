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
  Integrator(const Plant& plant, expr::Scope scope, expr::Graph& graph)
      : plant_(plant), scope_(std::move(scope)), graph_(graph), start_(scope_.values.at("t")) {}

  Equations run() {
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
    return {std::move(now), std::move(mentions_)};
  }

 private:
  /// One for each state. Only those of the states with a rate count.
  using Values = std::vector<Value>;

  [[nodiscard]] bool has_rate(int state) const { return !plant_.part(state).rate.empty(); }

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
  Value start_;
  std::set<std::string> mentions_;
};

}  // namespace

Equations compile_equations(const Plant& plant, const expr::Scope& scope, expr::Graph& graph) {
  return Integrator(plant, scope, graph).run();
}

StepFunction StepFunction::of(const Plant& plant) {
  const std::vector<std::string>& names = plant.arguments();
  expr::Graph graph(static_cast<int>(names.size()));
  expr::Scope scope{.values = {}, .rule = kPlantRule};
  for (int index = 0; index < std::ssize(names); ++index) scope.values[names[index]] = expr::Graph::variable(index);
  const std::vector<Value> next = compile_equations(plant, scope, graph).next;
  StepFunction step{{plant.vocabulary(), graph, next}};
  for (const Value value : next) step.uses.push_back(graph.variables_of(value));
  return step;
}

}  // namespace dsml::engine
