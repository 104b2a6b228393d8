// The usual ways of choosing measurements and runs, held to the same certificate as the search.
#pragma once

#include <functional>

#include "host/certify/judge.hpp"
#include "host/search/design_space.hpp"

namespace dsml::engine {

/// Gives a method's design of each size in turn, from 0. One that is too small says that it has no more.
using Designer = std::function<Design(int size)>;

struct Baseline {
  const char* name;
  std::function<Designer()> start;
};

/// Those that the space allows: integrated variance, for points max-variance and space-filling, and random.
std::vector<Baseline> baselines_of(Simulator& pilot, DesignSpace& space);

/// Tries N = 0, 1, ... up to design.max_points, for as long as `may_go_on` after a design. Gives the smallest
/// certified design, the first unsafe one, or the largest tried.
Assessment run_baseline(const Baseline& baseline, const Sampling& sampling, const DesignGoal& goal,
                        const Options& options, const std::function<bool(const Design&)>& may_go_on);

}  // namespace dsml::engine
