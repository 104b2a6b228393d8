// Checks a network and makes its outputs functions that expressions may use.
#pragma once

#include "host/expr/vocabulary.hpp"

namespace dsml::engine {

/// `where` is the place of its [[network]] table.
void add_network(const Network& network, const std::string& where, expr::Vocabulary& vocabulary);

}  // namespace dsml::engine
