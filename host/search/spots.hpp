// Places at which it would help to know g.
#pragma once

#include "host/worlds/sample_source.hpp"

namespace dsml::engine {

struct Spots {
  std::map<int, std::vector<double>> features{};  ///< by GP, one point after another
  std::vector<Item> locations{};                  ///< the same places as design points, allowed or not

  /// Adds where the plant evaluates, and the controller asks about, each GP at one step.
  void add(const Plan& plan, const Rollout& rollout, int step);
  void add(const Spots& other);
};

/// The steps that led the worst of some samples to break a constraint, or to come nearest to it.
Spots find_trouble(SampleSource& source, const Design& design, int samples);

}  // namespace dsml::engine
