// The options that users set by name. The command line, C, Python and the checks of ranks all read this one table.
#pragma once

#include "dsml/options.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

struct OptionInfo {
  const char* name;
  const char* commands;  ///< that have it as a flag; empty for all
  const char* help;
  bool is_local = false;  ///< it may differ between ranks
};

/// Calls `visit(info, member)` for each.
template <class MaybeConstOptions, class Visit>
void for_each_option(MaybeConstOptions& options, const Visit& visit) {
  constexpr const char* kSearches = "select compare campaign";
  visit({"seed", "", "Seed of all random numbers (default 1)"}, options.seed);
  visit({"threads", "", "CPU threads (default: all cores)", true}, options.threads);
  visit({"backend", "", "Where samples run (default auto)", true}, options.backend);
  visit({"device", "", "Which GPU (default 0)", true}, options.device);
  visit({"sampler", "", "How g is drawn (default auto: reported figures are exact)"}, options.sampler);
  visit({"model", "", "Where g is drawn from (default plausible: all the kernels that the data allows)"},
        options.model);
  visit({"samples", "evaluate simulate campaign selftest",
         "Samples behind a figure (default 10000; at most 1009 in selftest)"},
        options.samples);
  visit({"effort", kSearches, "Scales the work spent on saving a point (default 1)"}, options.effort);
  visit({"width", kSearches, "How much the search does at once (default 1, or 16 on a GPU)"}, options.width);
  visit({"batch", "campaign", "Measurements between refits (default 1; 0 for each whole design)"}, options.batch);
  visit(
      {"time-limit", "select bench", "Seconds after which a search gives its best design so far (120 in bench)", true},
      options.time_limit);
  visit({"stop", "select", "When to stop (default certificate; paper certifies nothing)"}, options.stop);
  visit({"resume", "select", "Go on from the checkpoint in the --out folder"}, options.resume);
}

inline constexpr std::array kStopNames = {"certificate", "paper"};

/// In the order of each enumeration.
inline std::span<const char* const> choices_of(Backend /*any*/) { return kBackendNames; }
inline std::span<const char* const> choices_of(Sampler /*any*/) { return kSamplerNames; }
inline std::span<const char* const> choices_of(ModelChoice /*any*/) { return kModelNames; }
inline std::span<const char* const> choices_of(StopRule /*any*/) { return kStopNames; }

/// Throws InputError if an option is out of range.
numeric::Threads make_threads(const Options& options);

}  // namespace dsml::engine
