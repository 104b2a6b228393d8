// The plant's equations over one step, as a graph and as a function on the host.
#pragma once

#include "host/expr/formula.hpp"

namespace dsml::engine {

class Plant;

inline constexpr const char* kPlantRule =
    "the plant's equations may use only states, inputs, unknowns, definitions and t";

struct Equations {
  std::vector<expr::Value> next;   ///< of each state, before its own g and w
  std::set<std::string> mentions;  ///< names of the scope
};

/// `scope` has the values at the start of the step. Rates are integrated by the classical Runge-Kutta method.
Equations compile_equations(const Plant& plant, const expr::Scope& scope, expr::Graph& graph);

/// Those next values as a function of Plant::arguments, with every constant at its nominal value.
struct StepFunction {
  expr::Evaluator evaluator{};
  std::vector<std::vector<bool>> uses{};  ///< for each state, of each argument

  static StepFunction of(const Plant& plant);
};

}  // namespace dsml::engine
