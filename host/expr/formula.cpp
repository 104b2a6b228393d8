#include "host/expr/formula.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace dsml::expr {

Evaluator::Evaluator(const Vocabulary& vocabulary, const Graph& graph, const std::vector<Value>& outputs)
    : calls_{vocabulary.functions().forward, vocabulary.functions().backward},
      objects_(vocabulary.functions().objects),
      program_(graph.link(outputs, 0)) {
  for (const Value output : outputs) results_.push_back(program_.registers[output]);
}

std::vector<double> Evaluator::run(std::span<const double> variables,
                                   const std::function<double(int, kernels::Operands)>& answer) const {
  std::vector<double> registers(program_.register_count());
  std::ranges::copy(program_.constants, registers.begin());
  std::ranges::copy(variables.first(program_.variable_count), registers.begin() + program_.first_variable());
  const auto count = static_cast<int>(program_.instructions.size());
  int begin = 0;
  for (int index = 0; answer && index < count; ++index) {
    if (!kernels::is_query(program_.instructions[index].op)) continue;
    kernels::run_forward(calls_, code(), begin, index, registers.data());
    const kernels::Query query(code(), index);
    registers[query.result] = answer(query.gp, {registers.data(), query.sources});
    begin = index + 1;
  }
  kernels::run_forward(calls_, code(), begin, count, registers.data());
  return registers;
}

std::optional<DomainFault> Evaluator::domain_fault(const std::vector<double>& registers) const {
  using kernels::Op;
  // Past this an operand has run away already, and that is the cause.
  constexpr double kLargestSound = 1e12;
  for (int result = program_.first_result(); const kernels::Instruction& step : program_.instructions) {
    if (std::isfinite(registers[result++]) || step.op >= Op::kLookup) continue;
    const double value = registers[step.a];
    if (!(std::fabs(value) < kLargestSound)) return std::nullopt;
    const auto fault = [&](const char* what, const char* guarded) {
      return DomainFault{fmt::format("{} ({:.3g})", what, value), fmt::format("guard it, as in {}", guarded)};
    };
    if (step.op == Op::kSqrt) return fault("the square root of a negative number", "sqrt(max(x, 0))");
    if (step.op == Op::kLog) return fault("the logarithm of a number that is not positive", "log(max(x, 1e-9))");
    if (step.op == Op::kAsin || step.op == Op::kAcos)
      return fault("asin or acos of a number beyond 1", "asin(clamp(x, -1, 1))");
    if (step.op == Op::kPower && value <= 0)
      return fault("a power of a number that is not positive", "max(x, 1e-9)^1.5");
    if (step.op == Op::kDivide && registers[step.b] == 0)
      return DomainFault{"a division by zero", "guard it, as in a/max(b, 1e-9)"};
    return std::nullopt;
  }
  return std::nullopt;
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
