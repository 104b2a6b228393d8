// One expression of named variables, evaluated on the host.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "host/expr/compiler.hpp"

namespace dsml::expr {

class Formula {
 public:
  enum class Form : std::uint8_t { kExpression, kConstraint };

  /// `rule` says what the expression may use. A constraint's value is <= 0 where it holds.
  Formula(const Vocabulary& vocabulary, const std::vector<std::string>& variables, const Source& source,
          const std::string& rule, Form form = Form::kExpression);

  [[nodiscard]] double operator()(std::span<const double> variables) const;
  [[nodiscard]] std::vector<double> gradient(std::span<const double> variables) const;
  [[nodiscard]] bool mentions(const std::string& variable) const { return mentions_.contains(variable); }
  [[nodiscard]] const Source& source() const { return source_; }

 private:
  [[nodiscard]] std::vector<double> run(std::span<const double> variables) const;
  [[nodiscard]] kernels::Code code() const {
    return {program_.instructions.data(), program_.first_result(), program_.arguments.data(), objects_.data()};
  }

  Source source_;
  kernels::HostCalls calls_;
  std::vector<double> objects_;
  Program program_;
  int result_;
  std::set<std::string> mentions_;
};

}  // namespace dsml::expr
