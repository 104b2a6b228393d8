// What the tasks reach when the controller knows g: about the most that measurements can give.
#pragma once

#include "host/worlds/sample_source.hpp"

namespace dsml::engine {

struct Ceiling {
  ScoredDesign scored;
  int task = 0;        ///< with the constraint that fails most often
  int constraint = 0;  ///< within that task
  int first_step = 0;  ///< of those at which it fails at least a quarter as often as at its worst
  int last_step = 0;
  int worst_step = 0;

  [[nodiscard]] bool is_clearly_below(double target) const;
  [[nodiscard]] bool is_clearly_above(double target) const;
};

Ceiling estimate_ceiling(const Sampling& sampling, double delta, std::int64_t samples);

}  // namespace dsml::engine
