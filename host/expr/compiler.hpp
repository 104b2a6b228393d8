// Syntax trees to graph vertices: resolves names and expands definitions.
#pragma once

#include <map>
#include <set>
#include <string>

#include "host/expr/graph.hpp"
#include "host/expr/vocabulary.hpp"

namespace dsml::expr {

/// The most operations that one expression may expand to.
inline constexpr int kMaxExpansion = 200'000;

/// What an expression may refer to, besides the vocabulary.
struct Scope {
  std::map<std::string, Value> values;
  bool allows_queries = false;
  std::string rule{};  ///< told to a user who refers to anything else
};

struct Compiled {
  Value value;
  std::set<std::string> mentions;  ///< names of the scope, also those used through definitions
};

Compiled compile_expression(const Vocabulary& vocabulary, const Scope& scope, const Source& source, Graph& graph);

/// Gives h, which is <= 0 where the constraint holds.
Compiled compile_constraint(const Vocabulary& vocabulary, const Scope& scope, const Source& source, Graph& graph);

}  // namespace dsml::expr
