#include "host/compile/experiment_plan.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace dsml::engine {

kernels::Initial lower(const Initial& initial) {
  if (initial.law == Initial::Law::kUniform) {
    return {kernels::Law::kUniform, initial.first, initial.second - initial.first};
  }
  if (initial.law == Initial::Law::kNormal) return {kernels::Law::kNormal, initial.first, initial.second};
  return {kernels::Law::kFixed, initial.first, 0};
}

ExperimentPlan::ExperimentPlan(const Plant& plant, const Experiment& experiment, const std::string& key,
                               kernels::TaskPlan step, std::set<std::string> mentions)
    : task(step) {
  const auto compile = [&](const std::string& text, const std::string& part) -> std::optional<expr::Formula> {
    if (text.empty()) return std::nullopt;
    expr::Formula formula(plant.vocabulary(), parameters_of(experiment), {text, plant.where(key + "." + part)},
                          "an initial value may use only its experiment's parameters and definitions");
    mentions.insert(formula.mentions().begin(), formula.mentions().end());
    return formula;
  };
  const auto add = [&](const Initial& initial, const std::string& part) {
    starts_.push_back({initial, compile(initial.first_expression, part), compile(initial.second_expression, part)});
  };
  for (const State& state : plant.problem().states)
    add(experiment.task.initial.at(state.name), "initial." + state.name);
  for (const auto& [name, memory] : experiment.task.memory) add(memory.initial, "memory." + name + ".initial");
  for (const auto& [name, range] : experiment.parameters) {
    bounds.push_back(range);
    is_used.push_back(mentions.contains(name));
  }
}

void ExperimentPlan::add_initials(std::span<const double> parameters, std::vector<kernels::Initial>& initials) const {
  for (const Start& start : starts_) {
    const kernels::Initial& made =
        initials.emplace_back(lower({start.given.law, start.first ? (*start.first)(parameters) : start.given.first,
                                     start.second ? (*start.second)(parameters) : start.given.second}));
    const std::optional<expr::Formula>& cause = start.second ? start.second : start.first;
    if (!cause || (kernels::is_tame(made.centre) && kernels::is_tame(made.spread) && made.spread >= 0)) continue;
    expr::reject(cause->source(),
                 fmt::format("with the parameters ({}), the initial value is not finite or has a negative spread",
                             fmt::join(parameters, ", ")),
                 "correct the expression, or narrow the parameters");
  }
  for (const double value : parameters) initials.push_back({kernels::Law::kFixed, value, 0});
  initials.insert(initials.end(), last_initials.begin(), last_initials.end());
}

}  // namespace dsml::engine
