// Expressions of named variables, evaluated on the host.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "host/expr/compiler.hpp"
#include "kernels/program/query.hpp"

namespace dsml::expr {

struct DomainFault {
  std::string cause;  ///< such as "the square root of a negative number (-0.02)"
  std::string remedy;
};

/// Some vertices of a graph, as a function of its variables.
class Evaluator {
 public:
  Evaluator() = default;
  Evaluator(const Vocabulary& vocabulary, const Graph& graph, const std::vector<Value>& outputs);

  /// Gives the registers, for the others. `answer(gp, features)` gives the value of each query.
  [[nodiscard]] std::vector<double> run(std::span<const double> variables,
                                        const std::function<double(int, kernels::Operands)>& answer = {}) const;
  /// The first operation whose operands were sound but outside its domain.
  [[nodiscard]] std::optional<DomainFault> domain_fault(const std::vector<double>& registers) const;
  [[nodiscard]] double value(const std::vector<double>& registers, int output) const {
    return registers[results_[output]];
  }
  [[nodiscard]] std::vector<double> gradient(const std::vector<double>& registers, int output) const;

 private:
  [[nodiscard]] kernels::Code code() const {
    return {program_.instructions.data(), program_.first_result(), program_.arguments.data(), objects_.data()};
  }

  kernels::HostCalls calls_{};
  std::vector<double> objects_;
  Program program_;
  std::vector<int> results_;
};

/// One expression.
class Formula {
 public:
  enum class Form : std::uint8_t { kExpression, kConstraint };

  /// `rule` says what the expression may use. A constraint's value is <= 0 where it holds.
  Formula(const Vocabulary& vocabulary, const std::vector<std::string>& variables, const Source& source,
          const std::string& rule, Form form = Form::kExpression);

  [[nodiscard]] double operator()(std::span<const double> variables) const {
    return evaluator_.value(evaluator_.run(variables), 0);
  }
  [[nodiscard]] std::vector<double> gradient(std::span<const double> variables) const {
    return evaluator_.gradient(evaluator_.run(variables), 0);
  }
  [[nodiscard]] const Source& source() const { return source_; }
  /// The variables that it uses.
  [[nodiscard]] const std::set<std::string>& mentions() const { return mentions_; }

 private:
  Source source_;
  std::set<std::string> mentions_;
  Evaluator evaluator_;
};

}  // namespace dsml::expr
