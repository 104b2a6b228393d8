// The loop of selecting, measuring and refitting, wherever the measurements come from.
#pragma once

#include "host/studies/session.hpp"

namespace dsml::engine {

/// What a campaign has done so far.
struct Progression {
  Design measured{};
  std::vector<CampaignRound> rounds{};
  int unsafe_runs = 0;
};

/// Where a campaign measures.
class Lab {
 public:
  Lab() = default;
  Lab(const Lab&) = delete;
  Lab& operator=(const Lab&) = delete;
  virtual ~Lab() = default;

  // With all that has been measured. Each is valid until the next change.
  [[nodiscard]] virtual const Plant& plant() const = 0;
  [[nodiscard]] virtual const Dataset& dataset() const = 0;

  /// Adds to `done` as it goes.
  virtual void measure(const Design& design, const Posterior& model) = 0;
  /// True if it has taken the doubt's change into its plant.
  virtual bool mend(const Doubt& doubt) = 0;
  /// Tries the last model's controllers, and completes the result.
  virtual void conclude(const SharedPosterior& model, Campaign& result) = 0;

  Progression done;
};

Campaign run_campaign(Lab& lab, const Options& options, ProcessGroup& group);

}  // namespace dsml::engine
