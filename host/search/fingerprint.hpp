// Hashes of what a computation depends on, and not of comments, layout, paths or thread counts.
#pragma once

#include "dsml/options.hpp"
#include "host/logs/dataset.hpp"
#include "host/search/design_space.hpp"

namespace dsml::engine {

/// Of everything that steers the search. Stored checkpoints depend on how it is computed, so a later key may add to it
/// only when it is used.
std::string fingerprint(const Plant& plant, const Dataset& dataset, const DesignSpace& space, const Options& options);

/// These two are not stored.
std::string problem_fingerprint(const Plant& plant);
std::string data_fingerprint(const Dataset& dataset);

}  // namespace dsml::engine
