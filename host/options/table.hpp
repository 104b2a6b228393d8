// The options that users set by name. The command line, C, Python and the checks of ranks all read this one table.
#pragma once

#include "dsml/error.hpp"
#include "dsml/options.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

struct OptionInfo {
  const char* name;
  const char* commands;  ///< that have it as a flag; empty for all
  const char* help;
  bool is_local = false;  ///< it may differ between ranks
  bool is_in_c = true;
};

/// Calls `visit(OptionInfo, member)` for each.
template <class MaybeConstOptions, class Visit>
void for_each_option(MaybeConstOptions& options, const Visit& visit) {
  constexpr const char* kSearches = "select compare campaign";
  visit(OptionInfo{"seed", "", "Seed of all random numbers (default 1)"}, options.seed);
  visit(OptionInfo{"threads", "", "CPU threads (default: all cores)", true}, options.threads);
  visit(OptionInfo{"backend", "", "Where samples run (default auto)", true}, options.backend);
  visit(OptionInfo{"device", "", "Which GPU (default 0)", true}, options.device);
  visit(OptionInfo{"sampler", "", "How g is drawn (default auto: reported figures are exact)"}, options.sampler);
  visit(OptionInfo{"model", "", "Where g is drawn from (default plausible: all the kernels that the data allows)"},
        options.model);
  visit(OptionInfo{"samples", "evaluate simulate campaign selftest",
                   "Samples behind a figure (default 10000; at most 1009 in selftest)"},
        options.samples);
  visit(OptionInfo{"effort", kSearches, "Scales the work spent on saving a point (default 1)"}, options.effort);
  visit(OptionInfo{"width", kSearches, "How much the search does at once (default 1, or 16 on a GPU)"}, options.width);
  visit(
      OptionInfo{"batch", "campaign", "Measurements between refits (default 1; 0 for each whole design)", false, false},
      options.batch);
  visit(OptionInfo{"time-limit", "select bench",
                   "Seconds after which a search gives its best design so far (120 in bench)", true},
        options.time_limit);
  visit(OptionInfo{"warm", "validate", "Rows at the start of each log that only set the state (default 1)"},
        options.warm);
  visit(OptionInfo{"pool-memory", kSearches, "Megabytes for the search's frozen worlds (default 1000; 0 for none)"},
        options.pool_memory);
  visit(OptionInfo{"no-rivals", "select campaign fit validate", "Take the equations on trust, and fit no rival models"},
        options.no_rivals);
  visit(OptionInfo{"stop", "select", "When to stop (default certificate; paper certifies nothing)", false, false},
        options.stop);
  visit(OptionInfo{"resume", "select", "Go on from the checkpoint in the --out folder", false, false}, options.resume);
}

inline constexpr std::array kStopNames = {"certificate", "paper"};

/// In the order of each enumeration.
inline std::span<const char* const> choices_of(Backend /*any*/) { return kBackendNames; }
inline std::span<const char* const> choices_of(Sampler /*any*/) { return kSamplerNames; }
inline std::span<const char* const> choices_of(ModelChoice /*any*/) { return kModelNames; }
inline std::span<const char* const> choices_of(StopRule /*any*/) { return kStopNames; }

/// Throws InputError if `text` is no value of that option.
void set_option(Options& options, const std::string& name, const std::string& text);
/// Those that all ranks must share, as flags.
std::string shared_flags(const Options& options);

/// Throws InputError if an option is out of range.
numeric::Threads make_threads(const Options& options);

}  // namespace dsml::engine
