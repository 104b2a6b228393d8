// kernel = "auto": a greedy search over families and per-feature sums.
#pragma once

#include "dsml/results.hpp"
#include "host/fitting/optimise.hpp"

namespace dsml::fitting {

struct Contender {
  Structure structure;
  Optimum optimum;
  KernelScore score;
};

bool has_auto(const Gp& gp);

/// Every "auto" replaced by SE.
Structure simplest(Structure structure);

/// Fits and scores the structures that `given` allows on `data`; best first.
std::vector<Contender> rank_kernels(const Fitter& fitter, const Structure& given, const Observations& data);

/// The best of a few plain kernels with everything fitted, to hold a user's model against.
Contender best_rival(const Fitter& fitter, const std::vector<std::string>& features, const Observations& data);

}  // namespace dsml::fitting
