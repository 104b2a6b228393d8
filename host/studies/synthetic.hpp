// Problems made up on the spot, for timing and cross-checking the back ends.
#pragma once

#include "dsml/problem.hpp"

namespace dsml::engine {

struct SyntheticSize {
  int states;
  int tasks;
  int horizon;
  int rows;
  bool varied;  ///< every kernel, a sum, std_, memory and random starts; else SE and plain tracking
};

Problem synthetic_problem(SyntheticSize size);

}  // namespace dsml::engine
