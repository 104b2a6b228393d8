// Lines of the form head=body are definitions; the last line is the expression.
#include <cstdint>
#include <sstream>

#include "host/expr/formula.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using namespace dsml::expr;
  try {
    Vocabulary vocabulary;
    vocabulary.add_variable("x");
    std::istringstream lines(std::string(data, data + size));
    std::string line;
    while (std::getline(lines, line) && !lines.eof()) {
      vocabulary.define(line.substr(0, line.find('=')), {line.substr(line.find('=') + 1), "fuzz"});
    }
    vocabulary.validate();
    const Formula formula(vocabulary, {"x"}, {line, "fuzz"}, "",
                          size % 2 == 0 ? Formula::Form::kExpression : Formula::Form::kConstraint);
    if (formula.gradient(std::vector{0.5}).size() != 1) std::abort();
  } catch (const dsml::InputError& error) {
    if (!std::string_view(error.what()).starts_with("fuzz: ")) std::abort();
  }
  return 0;
}
