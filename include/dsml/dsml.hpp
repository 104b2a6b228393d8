// The engine. Its functions print nothing, keep nothing between calls, and may run at the same time.
// They throw InputError for a mistake in what they are given, and Error for any other failure.
#pragma once

#include <filesystem>
#include <string>

#include "dsml/controller.hpp"
#include "dsml/error.hpp"
#include "dsml/options.hpp"
#include "dsml/problem.hpp"
#include "dsml/results.hpp"
#include "dsml/rig.hpp"

namespace dsml {

DSML_EXPORT const char* version();

/// Runs `work` on every rank of `communicator`, which may be null. If it throws on one rank, it
/// throws on all. Use it for what may fail between calls, such as loading files.
DSML_EXPORT void together(Communicator* communicator, const std::function<void()>& work);

/// Reads the data and compiles the expressions, without fitting or sampling.
DSML_EXPORT Inspection check(const Problem& problem, const Options& options = {});

DSML_EXPORT Fit fit(const Problem& problem, const Options& options = {});
DSML_EXPORT Prediction predict(const Problem& problem, const Design& at, const Options& options = {});
/// Scores the model on logs that it was not fitted to. One without settings of its own is read as the problem's are.
/// Without any, it takes data.holdout.
DSML_EXPORT Validation validate(const Problem& problem, const std::vector<DataSource>& logs,
                                const Options& options = {});

/// The probability, under the model, that all tasks succeed after measuring at `design`.
DSML_EXPORT Evaluation evaluate(const Problem& problem, const Design& design = {}, const Options& options = {});
/// The same on the problem's `truth`.
DSML_EXPORT Evaluation simulate(const Problem& problem, const Design& design = {}, const Options& options = {});
/// The trajectories of samples [first, first + count) of `evaluation`.
DSML_EXPORT Rollouts replay(const Problem& problem, const Evaluation& evaluation, std::int64_t first, int count,
                            const Options& options = {});

/// The smallest design that the search finds and can certify, or the best it found and why it stopped.
DSML_EXPORT Selection select(const Problem& problem, const Options& options = {});
DSML_EXPORT Comparison compare(const Problem& problem, const Options& options = {});
DSML_EXPORT Campaign campaign(const Problem& problem, const Options& options = {});

/// Plays each task on a rig, under the controllers that the data gives. Throws Error if the rig fails.
DSML_EXPORT Evaluation simulate_on(Rig& rig, const Problem& problem, const RigOptions& how = {},
                                   const Options& options = {});
/// A campaign with a rig in place of `truth`. A run ends as soon as it breaks a limit. With Options::resume it goes on
/// from the logs in RigOptions::out.
DSML_EXPORT Campaign campaign_on(Rig& rig, const Problem& problem, const RigOptions& how = {},
                                 const Options& options = {});

/// Time and cross-check the back ends. Without a problem, they use a synthetic one.
DSML_EXPORT Benchmark bench(const std::optional<Problem>& problem = {}, const Design& design = {},
                            const Options& options = {});
DSML_EXPORT SelfTest selftest(const std::optional<Problem>& problem = {}, const Options& options = {});

/// Writes locations.csv, worksheet.csv, result.json and report.html, each atomically. A worksheet
/// that holds measurements is kept, and the new one gets a number. Each run also gets a
/// table of its planned inputs, and a doubt gets suggested.toml. Gives the paths.
DSML_EXPORT std::vector<std::filesystem::path> write_selection(const Problem& problem, const Selection& selection,
                                                               const std::filesystem::path& directory,
                                                               const Options& options = {});
/// Writes suggested.toml: the problem's text with the leading doubt's change made, and with paths that hold from
/// `directory`. An earlier one that differs is kept under another name. Gives no path without a doubt or a text.
DSML_EXPORT std::vector<std::filesystem::path> write_suggestion(const Problem& problem,
                                                                const std::vector<Doubt>& doubts,
                                                                const std::filesystem::path& directory);
/// As a page of HTML.
DSML_EXPORT void write_validation(const Validation& validation, const std::filesystem::path& path);
DSML_EXPORT void write_rollouts(const Rollouts& rollouts, const std::filesystem::path& path);
/// A commented problem file, from the header of `table` if that is not empty. It replaces no file.
/// Gives notes on the columns that it leaves out.
DSML_EXPORT std::vector<std::string> write_starter(const std::filesystem::path& path,
                                                   const std::filesystem::path& table = {});

// What the command line prints with and without --json.
DSML_EXPORT std::string to_json(const Inspection& result);
DSML_EXPORT std::string to_json(const Fit& result);
DSML_EXPORT std::string to_json(const Prediction& result);
DSML_EXPORT std::string to_json(const Validation& result);
DSML_EXPORT std::string to_json(const Evaluation& result);
DSML_EXPORT std::string to_json(const Rollouts& result);
DSML_EXPORT std::string to_json(const Selection& result);
DSML_EXPORT std::string to_json(const Comparison& result);
DSML_EXPORT std::string to_json(const Campaign& result);
DSML_EXPORT std::string to_json(const Benchmark& result);
DSML_EXPORT std::string to_json(const SelfTest& result);
DSML_EXPORT std::string to_text(const Inspection& result);
DSML_EXPORT std::string to_text(const Fit& result);
DSML_EXPORT std::string to_text(const Prediction& result);
DSML_EXPORT std::string to_text(const Validation& result);
DSML_EXPORT std::string to_text(const Evaluation& result);
DSML_EXPORT std::string to_text(const Rollouts& result);
DSML_EXPORT std::string to_text(const Selection& result);
DSML_EXPORT std::string to_text(const Comparison& result);
DSML_EXPORT std::string to_text(const Campaign& result);
DSML_EXPORT std::string to_text(const Benchmark& result);
DSML_EXPORT std::string to_text(const SelfTest& result);

}  // namespace dsml
