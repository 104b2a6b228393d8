// The ways in which a plant's equations are most often wrong, each as an edit of the problem.
#pragma once

#include <functional>

#include "host/logs/episodes.hpp"

namespace dsml::engine {

struct Change {
  /// Both take the value below, as it is guessed at first or as the fit has it.
  std::function<std::string(double)> clause;
  std::function<void(Problem&, double)> apply;
  double guess = 0;
  std::string parameter{};  ///< that it adds, whose estimate is the value
  std::string drift{};      ///< a state that it adds, whose noise is the value

  /// In nats: for choices that the evidence does not count, and so that of two equal changes the plainer leads.
  double penalty = 0;
  std::string cause{};                           ///< changes with the same are forms of one, and only the best counts
  std::map<std::string, std::string> aliases{};  ///< from each new sensor to the one whose readings it takes over
  bool may_join = true;                          ///< other changes, whose edits do not disturb its own
  std::function<Change()> variant{};             ///< worth a fit only if this one shows promise
};

/// What the changes are scaled by.
struct LogFacts {
  const std::vector<Episode>& episodes;
  std::vector<double> noise_stds{};  ///< of each part
  std::vector<double> sizes{};       ///< as in FirstGuess
  /// Of each task, its nominal inputs at step 0.
  std::vector<std::vector<double>> first_inputs{};
};

bool has_time_order(const std::vector<Episode>& episodes);
/// Those that need no time order: each constant set free, and each unknown following the state.
std::vector<Change> static_changes(const Plant& plant);
/// Lags, delays and drifts. The plant must outlive them.
std::vector<Change> dynamic_changes(const Plant& plant, const LogFacts& facts);

}  // namespace dsml::engine
