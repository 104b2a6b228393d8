// Puts a graph's program among the flat arrays of a plan.
#pragma once

#include "host/compile/step_graph.hpp"

namespace dsml::engine {

/// Gives where they start.
template <class T, class Range>
int append(std::vector<T>& pool, const Range& values) {
  const auto offset = static_cast<int>(pool.size());
  pool.insert(pool.end(), values.begin(), values.end());
  return offset;
}

/// A program's place in a plan, and the register of each vertex of its graph.
struct PlacedProgram {
  kernels::StepProgram program;
  std::vector<int> registers;

  /// Gives where their registers are listed.
  int list(std::vector<expr::Value> values, Plan& plan) const {
    for (expr::Value& value : values) value = registers[value];
    return append(plan.integers, values);
  }
};

/// Leaves room for `scaled` more values in each step.
PlacedProgram add_program(const expr::Graph& graph, const std::vector<expr::Value>& outputs, int last_step, int scaled,
                          const std::string& where, Plan& plan);
kernels::StagePlan add_stage(const StageGraph& source, int last_step, const std::string& where, Plan& plan);

}  // namespace dsml::engine
