// Projected quasi-Newton descent of several designs at once, on frozen worlds. Each step of all is one request.
#pragma once

#include "host/search/design_space.hpp"
#include "host/worlds/sample_source.hpp"

namespace dsml::engine {

/// A round passes over all the worlds, picks a batch where the loss is, and descends on that.
struct Descent {
  int evaluations;  ///< of the batch, in a round
  std::int64_t batch;
  std::int64_t worlds;
  int rounds = 1;
  double budget = INFINITY;  ///< for a design's cost, which the starts are within
};

/// The starts have the first round, and the best of them the others.
Design descend(SampleSource& source, const DesignSpace& space, const std::vector<Design>& starts,
               const Descent& descent, const Pairings& worlds);

}  // namespace dsml::engine
