// The usual ways of choosing measurements and runs, held to the same certificate as the search.
#pragma once

#include <functional>

#include "host/certify/screening.hpp"
#include "host/search/region.hpp"

namespace dsml::engine {

enum class Baseline : std::uint8_t { kRandom, kSpaceFilling, kMaxVariance, kIntegratedVariance, kRepeatedTask };

const char* baseline_name(Baseline baseline);

/// Gives a method's design of each size in turn, from 0. One that is too small says that it has no more.
using Designer = std::function<Locations(int size)>;

/// Random or integrated variance, in any space.
Designer greedy_designer(Baseline baseline, backend::CpuBackend& pilot, DesignSpace& space);
/// Those two, space-filling or max-variance.
Designer point_designer(Baseline baseline, backend::CpuBackend& pilot, Region& region);

struct BaselineResult {
  Verdict tasks;  ///< certified only if the runs' safety is too
  std::optional<Verdict> safety{};
  bool is_unsafe = false;  ///< it ended because its runs take too much risk
};

/// Tries N = 0, 1, ... up to design.max_points, for as long as `may_go_on` after a design. Gives the smallest
/// certified design, or the largest tried.
BaselineResult run_baseline(Baseline baseline, const Designer& designer, const Sampling& sampling,
                            const DesignGoal& goal, const Options& options,
                            const std::function<bool(const Locations&)>& may_go_on);

}  // namespace dsml::engine
