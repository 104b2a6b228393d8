// The plant's equations over one step, as a graph and as a function on the host.
#pragma once

#include <functional>

#include "host/expr/formula.hpp"

namespace dsml::engine {

class Plant;

inline constexpr const char* kPlantRule =
    "the plant's equations may use only states, inputs, parameters, unknowns, definitions and t";

/// What is added to the equations of each part. Either may give nothing.
struct Disturbances {
  /// `scope` has the features: at the start of the step, or for an unknown that follows them, at one of its stages.
  std::function<std::optional<expr::Value>(const expr::Scope& scope, int part)> g;
  std::function<std::optional<expr::Value>(int part)> w;
};

struct Equations {
  std::vector<expr::Value> next;   ///< of each state
  std::set<std::string> mentions;  ///< names of the scope
};

/// `scope` has the values at the start of the step. Rates are integrated by the classical Runge-Kutta method. Without
/// `disturbances`, the scope has the unknowns too, and nothing is added to the states.
Equations compile_equations(const Plant& plant, const expr::Scope& scope, expr::Graph& graph,
                            const Disturbances* disturbances = nullptr);

/// Either may be absent.
expr::Value plus(expr::Graph& graph, std::optional<expr::Value> a, std::optional<expr::Value> b);
std::vector<expr::Value> features_in(const Plant& plant, const expr::Scope& scope, int part);

/// What each sensor would read without its noise: the states, then the outputs.
std::vector<expr::Value> compile_sensors(const Plant& plant, const expr::Scope& scope, expr::Graph& graph);

/// A parameter's *score* is standard normal under its prior.
expr::Value value_at_score(const Prior& prior, expr::Value score, expr::Graph& graph);
double value_at_score(const Prior& prior, double score);

/// The next states as a function of Plant::arguments, with every constant and parameter at its nominal value.
struct StepFunction {
  expr::Evaluator evaluator{};            ///< of the next states, then of the sensors
  std::vector<std::vector<bool>> uses{};  ///< for each of those, of each argument

  static StepFunction of(const Plant& plant);
};

}  // namespace dsml::engine
