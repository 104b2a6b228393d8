#include "host/expr/formula.hpp"

#include <algorithm>

namespace dsml::expr {

Formula::Formula(const Vocabulary& vocabulary, const std::vector<std::string>& variables, const Source& source,
                 const std::string& rule, Form form)
    : source_(source),
      calls_{vocabulary.functions().forward, vocabulary.functions().backward},
      objects_(vocabulary.functions().objects) {
  Graph graph(static_cast<int>(variables.size()));
  Scope scope{.values = {}, .rule = rule};
  for (int index = 0; index < std::ssize(variables); ++index) scope.values[variables[index]] = Graph::variable(index);
  const auto compile = form == Form::kExpression ? compile_expression : compile_constraint;
  Compiled compiled = compile(vocabulary, scope, source, graph);
  program_ = graph.link({compiled.value}, 0);
  result_ = program_.registers[compiled.value];
  mentions_ = std::move(compiled.mentions);
}

std::vector<double> Formula::run(std::span<const double> variables) const {
  std::vector<double> registers(program_.register_count());
  std::ranges::copy(program_.constants, registers.begin());
  std::ranges::copy(variables.first(program_.variable_count), registers.begin() + program_.first_variable());
  kernels::run_forward(calls_, code(), 0, static_cast<int>(program_.instructions.size()), registers.data());
  return registers;
}

double Formula::operator()(std::span<const double> variables) const { return run(variables)[result_]; }

std::vector<double> Formula::gradient(std::span<const double> variables) const {
  const std::vector<double> registers = run(variables);
  std::vector<double> adjoints(registers.size());
  adjoints[result_] = 1;
  kernels::run_backward(calls_, code(), 0, static_cast<int>(program_.instructions.size()), registers.data(),
                        adjoints.data());
  const auto first = adjoints.begin() + program_.first_variable();
  return {first, first + program_.variable_count};
}

}  // namespace dsml::expr
