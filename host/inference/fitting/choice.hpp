// kernel = "auto": a greedy search over families and per-feature sums.
#pragma once

#include "dsml/results.hpp"
#include "host/inference/fitting/optimise.hpp"

namespace dsml::engine {

struct Contender {
  Structure structure;
  Optimum optimum;
  KernelScore score;
};

bool has_auto(const Gp& gp);
/// True if the problem says nothing of the kernel but its features.
bool is_free_choice(const Gp& gp);

/// Every "auto" replaced by SE.
Structure simplest(Structure structure);

/// Fits and scores the structures that `given` allows on `data`; best first.
std::vector<Contender> rank_kernels(const Fitter& fitter, const Structure& given, const Observations& data);

/// Fits and scores the first few of `ranking` again, on all of a long log, which it condenses with the
/// help of `leader`, the first one's fit.
std::vector<Contender> rank_on_whole_log(const Fitter& fitter, std::vector<Contender> ranking, const Observations& data,
                                         const Process& leader);

/// The best of a few plain kernels with everything fitted, to hold a user's model against.
Contender best_rival(const Fitter& fitter, const Gp& gp, const Observations& data);

}  // namespace dsml::engine
