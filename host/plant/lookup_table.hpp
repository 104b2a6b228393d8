// The rows of a [[table]], read and checked.
#pragma once

#include "dsml/problem.hpp"

namespace dsml::engine {

/// Gives `table` with its `xs` and `ys` filled in. `where` is its place in the problem.
LookupTable load_lookup_table(LookupTable table, const std::string& where, std::vector<std::string>& notes);

}  // namespace dsml::engine
