// Closes the loop between a controller and a rig.
#pragma once

#include "dsml/rig.hpp"
#include "host/control/controller.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {

/// Of the output that a mend adds for a state's lagging sensor.
inline constexpr const char* kReadEnding = "_read";

/// The rig threw, or gave what is no reading. The message names the step.
class RigFault : public Error {
 public:
  using Error::Error;
};

/// A rig as the problem sees it.
class RigLink {
 public:
  /// Both must outlive it.
  RigLink(const Plant& plant, Rig& rig) : plant_(plant), rig_(rig) {}

  // Both give the readings, in the problem's order. `title` is for messages.
  std::vector<double> reset(const std::string& title, numeric::Random& random, const Signals& initial);
  std::vector<double> step(std::span<const double> inputs);
  Signals state();

 private:
  Signals ask(const std::function<Signals()>& call) const;
  [[nodiscard]] std::vector<double> readings_in(const Signals& signals) const;
  [[noreturn]] void fail(const std::string& why, const std::string& remedy) const;

  const Plant& plant_;
  Rig& rig_;
  std::string title_;
  int step_ = 0;
};

/// One episode of a task or a run.
struct Take {
  std::vector<double> worst{};  ///< as Rollout::worst
  bool has_diverged = false;

  [[nodiscard]] bool succeeded() const {
    return !has_diverged && std::ranges::all_of(worst, [](double value) { return value <= 0; });
  }
};

struct PlayHooks {
  /// Gets each step's readings and then its inputs, before those are applied. They are NaN if they will not be.
  std::function<void(const std::vector<double>&)> on_row{};
  std::function<bool()> cancelled{};
  bool stops_at_limit = false;
};

/// Those of all the tasks, with Judging::kOn.
std::vector<CompiledController> compile_tasks(const Plant& plant, const Posterior& posterior);

/// `controller` has Judging::kOn. Throws RigFault and Cancelled.
Take play(RigLink& rig, const CompiledController& controller, numeric::Random& random, const PlayHooks& hooks = {});

/// Measures one step from a design's point. Gives the readings and the inputs, and then the next readings.
std::vector<double> measure_point(const Plant& plant, RigLink& rig, const Item& point, numeric::Random& random);
/// Of those values, or of a run's rows.
std::vector<std::string> log_headers(const Plant& plant, bool is_point);

/// `takes` has a row for each sample, with each of the problem's tasks.
Estimate summarise_takes(const Plant& plant, const std::vector<std::vector<Take>>& takes);

}  // namespace dsml::engine
