// Fits a plant to its logs by the filter: rounds of choosing sites, finding the mode, and fitting kernels to the
// evidence there.
#pragma once

#include "dsml/results.hpp"
#include "host/gp/likelihood.hpp"
#include "host/inference/filtering/first_guess.hpp"
#include "host/inference/filtering/log_evidence.hpp"
#include "host/logs/dataset.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

struct FilterFit {
  struct OneGp {
    Hyperparameters values;  ///< the most likely
    bool is_open;            ///< the problem leaves some of its kernel to the fit
    Matrix path;             ///< its features at each step
    std::vector<KernelScore> ranking{};
  };

  std::shared_ptr<const LogEvidence> evidence;
  std::vector<OneGp> gps;
  FilterSettings settings;
  std::vector<OpenNoise> open;
  double decrement = 0;  ///< how far the search for the mode ended from it, in squared standard deviations
};

/// Throws InputError if the filter diverges.
FilterFit fit_by_filter(const Plant& plant, const Dataset& dataset, std::uint64_t seed,
                        const numeric::Threads& threads);

/// What controllers with these kernels believe.
struct Belief {
  Belief(const FilterFit& fit, const std::vector<Kernel>& kernels);

  std::shared_ptr<const FilterSetup> setup;
  Processes processes;
};

/// The same belief with sites along `paths` too, so that what it leaves open there counts as one function and not as
/// noise.
FilterSetup with_sites_along(FilterSetup belief, int parameters, const std::vector<Matrix>& paths);

/// For a plan that is only compiled, to find its mistakes.
FilterSetup outline_filter(const Plant& plant, const Processes& priors);

}  // namespace dsml::engine
