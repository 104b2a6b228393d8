// Hashes of what a computation depends on, and not of comments, layout, paths or thread counts.
#pragma once

#include "dsml/options.hpp"
#include "host/model/dataset.hpp"
#include "host/search/region.hpp"

namespace dsml::search {

/// Of everything that steers the search. Stored checkpoints depend on how it is computed, so a later key may add to it
/// only when it is used.
std::string fingerprint(const model::Plant& plant, const model::Dataset& dataset, const Region* region,
                        const Options& options);

/// These two are not stored.
std::string problem_fingerprint(const model::Plant& plant);
std::string data_fingerprint(const model::Dataset& dataset);

}  // namespace dsml::search
