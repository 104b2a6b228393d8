// The usual ways of choosing measurements, held to the same certificate as the search.
#pragma once

#include <string>
#include <vector>

#include "host/search/region.hpp"
#include "host/search/screening.hpp"

namespace dsml::search {

enum class Baseline : std::uint8_t { kRandom, kSpaceFilling, kMaxVariance, kIntegratedVariance };

const char* baseline_name(Baseline baseline);

/// `count` points, of which each leading part is the method's design of that size. Space-filling
/// is the exception: it spreads each size afresh.
Locations baseline_design(Baseline baseline, int count, backend::CpuBackend& pilot, const Region& region,
                          std::uint64_t seed);

/// Tries N = 0, 1, ... up to design.max_points. Gives the smallest certified design, or the largest tried.
Verdict run_baseline(Baseline baseline, const Sampling& sampling, const Region& region, const DesignGoal& goal,
                     const Options& options);

}  // namespace dsml::search
