// Text to syntax tree.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "kernels/program/program.hpp"

namespace dsml::expr {

inline constexpr int kMaxNesting = 200;
inline constexpr std::size_t kMaxLength = 200'000;

/// An expression, and the place to name in a message about it.
struct Source {
  std::string text;
  std::string where;
};

struct Node {
  enum class Kind : std::uint8_t {
    kNumber,
    kName,
    kCall,
    kChain,  ///< children[0] ops[0] children[1] ..., from the left; flat, so a long sum is not deep
    kNegate,
    // The rest are conditions.
    kAtMost,  ///< children[0] <= children[1]; a >= b is stored as b <= a
    kLess,
    kEqual,
    kUnequal,
    kAnd,  ///< of two or more
    kOr,
  };

  Kind kind = Kind::kNumber;
  double number = 0;
  std::string name{};
  std::vector<kernels::Op> ops{};
  std::vector<Node> children{};

  [[nodiscard]] bool is_condition() const { return kind >= Kind::kAtMost; }
};

/// Both throw InputError. A constraint is a kAtMost, or several joined by kAnd and kOr.
Node parse_expression(const Source& source);
Node parse_constraint(const Source& source);

/// Throws an InputError that quotes the expression.
[[noreturn]] void reject(const Source& source, const std::string& why, const std::string& remedy);

}  // namespace dsml::expr
