#include "host/expr/formula.hpp"

#include <algorithm>

namespace dsml::expr {

Evaluator::Evaluator(const Vocabulary& vocabulary, const Graph& graph, const std::vector<Value>& outputs)
    : calls_{vocabulary.functions().forward, vocabulary.functions().backward},
      objects_(vocabulary.functions().objects),
      program_(graph.link(outputs, 0)) {
  for (const Value output : outputs) results_.push_back(program_.registers[output]);
}

std::vector<double> Evaluator::run(std::span<const double> variables) const {
  std::vector<double> registers(program_.register_count());
  std::ranges::copy(program_.constants, registers.begin());
  std::ranges::copy(variables.first(program_.variable_count), registers.begin() + program_.first_variable());
  kernels::run_forward(calls_, code(), 0, static_cast<int>(program_.instructions.size()), registers.data());
  return registers;
}

std::vector<double> Evaluator::gradient(const std::vector<double>& registers, int output) const {
  std::vector<double> adjoints(registers.size());
  adjoints[results_[output]] = 1;
  kernels::run_backward(calls_, code(), 0, static_cast<int>(program_.instructions.size()), registers.data(),
                        adjoints.data());
  const auto first = adjoints.begin() + program_.first_variable();
  return {first, first + program_.variable_count};
}

Formula::Formula(const Vocabulary& vocabulary, const std::vector<std::string>& variables, const Source& source,
                 const std::string& rule, Form form)
    : source_(source) {
  Graph graph(static_cast<int>(variables.size()));
  Scope scope{.values = {}, .rule = rule};
  for (int index = 0; index < std::ssize(variables); ++index) scope.values[variables[index]] = Graph::variable(index);
  const auto compile = form == Form::kExpression ? compile_expression : compile_constraint;
  Compiled compiled = compile(vocabulary, scope, source, graph);
  mentions_ = std::move(compiled.mentions);
  evaluator_ = {vocabulary, graph, {compiled.value}};
}

}  // namespace dsml::expr
