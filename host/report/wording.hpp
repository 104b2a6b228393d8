// Phrases and numbers that the text, JSON and HTML outputs share.
#pragma once

#include <string>

#include "dsml/results.hpp"
#include "host/io/text.hpp"

namespace dsml::report {

const char* status_name(Status status);
const char* next_name(Next next);
std::string next_text(const Selection& selection);
std::string doubt_text(const Doubt& doubt);

/// What a design's items are called, and what is said of them.
struct ItemWords {
  const char* item;
  const char* measurement;
  const char* results;  ///< of measuring some
  const char* overview;
  const char* marker;
};
const ItemWords& words_for(const Design& design);
/// The columns of text that come before a design's values, by header: for runs, their experiment.
std::map<std::string, std::vector<std::string>> label_columns(const Design& design);
/// Empty for points.
std::string unsafe_runs_text(const Campaign& campaign);
/// Such as "2 runs" or "no new measurements", with the cost if that is not just their number.
std::string size_text(const Design& design, double cost);

/// Such as "Certified: 5 measurements".
std::string headline(const Selection& selection);

/// With enough digits for `samples`.
std::string probability_text(double probability, std::int64_t samples);

/// The estimate, its bounds and its samples. Bounds are rounded outwards.
std::string estimate_text(const Estimate& estimate, bool is_certificate);

/// A sentence on a design's runs; empty if it has none.
std::string safety_text(const std::optional<Estimate>& safety, bool is_certificate);

/// What a probability is under, in one sentence. `kernels` is as in Estimate.
const char* assumption(const std::string& kernels);

/// True if the design has points that a refit after the first few might save.
bool is_worth_refitting(const Selection& selection);
/// Empty unless it is.
std::string refit_advice(const Selection& selection);

/// Empty unless the estimate has a measured low-rank error.
std::string lowrank_caveat(const Estimate& estimate);

/// With its window, if it has one.
std::string constraint_label(const std::string& text, Window window);

using io::toml_string;

/// As the value of a `gp` key of a problem file.
std::string gp_toml(const Gp& gp);

/// As [[state]] and [[unknown]] tables, with what is known of each fit in comments.
std::string states_toml(const std::vector<StateModel>& states);

/// Without control characters, which could forge a line of output or steer a terminal.
std::string printable(std::string text);

}  // namespace dsml::report
