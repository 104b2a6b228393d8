// Quasi-Newton descent on frozen worlds, where the loss is a smooth and deterministic function of the design.
#pragma once

#include "host/search/population.hpp"

namespace dsml::engine {

/// For a space that is a box. A round passes over the ascent's worlds, picks the rollouts that matter, and descends on
/// those. All the starts get one round, and the best of them the others.
Design descend(const WorldPool& pool, const DesignSpace& space, const std::vector<Design>& starts,
               const Ascent& ascent);

}  // namespace dsml::engine
