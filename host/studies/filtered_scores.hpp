// Scores a model whose steps do not stand alone: the filter has to follow each log to know where it is.
#pragma once

#include "dsml/results.hpp"
#include "host/compile/filter_plan.hpp"
#include "host/logs/episodes.hpp"

namespace dsml::engine {

/// Sets the states and the hidden paths of `result`. A free run takes in the first `warm` instants of its episode. The
/// bands are to first order in the controller's doubts and the noises.
void score_by_filter(const Plant& plant, const FilterSetup& belief, const std::vector<Episode>& episodes, int warm,
                     Validation& result);

}  // namespace dsml::engine
