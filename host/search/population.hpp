// Projected gradient ascent of several designs at once. Each step of all of them is one request.
#pragma once

#include "host/search/design_space.hpp"
#include "host/worlds/sample_source.hpp"

namespace dsml::engine {

struct Ascent {
  int rounds;
  std::int64_t batch;  ///< the fewest samples for each design in a round
  double first_step;   ///< in DesignSpace::scale
  double last_step;
  double batch_growth = 1;      ///< of the last round's batch over the first's
  double hopeless_failure = 1;  ///< an ascent that is well under way gives up at a rate clearly above this
  double budget = INFINITY;     ///< for a design's cost, which the starts are within
  // On frozen worlds, where `rounds` counts the evaluations between two passes over a share of them.
  double world_share = 1;
  int passes = 1;
};

/// The designs climb on the same samples, fresh in each round, and those with the highest loss drop out on the
/// way. Gives the best that is left.
Design race(SampleSource& source, const DesignSpace& space, const std::vector<Design>& starts, const Ascent& ascent);

/// One design climbs on one set of samples. Gives the iterate that most of them pass.
Design climb_on(SampleSource& source, const DesignSpace& space, const Design& start, Samples samples,
                const Ascent& ascent);

}  // namespace dsml::engine
