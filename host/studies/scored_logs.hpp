// Logs to score a model on. They are read at once, so that a mistake in them shows before a long fit.
#pragma once

#include "host/inference/posterior.hpp"

namespace dsml::engine {

class ScoredLogs {
 public:
  /// The plant must outlive it.
  ScoredLogs(const Plant& plant, const std::vector<DataSource>& logs);

  /// Gives the logs' names, the states and the hidden paths. Without logs it gives and adds nothing.
  [[nodiscard]] Validation score(const Posterior& model, const Options& options, RunInfo& run) const;

 private:
  const Plant& plant_;
  LoggedData data_{};
  std::vector<Episode> episodes_;
};

}  // namespace dsml::engine
