// A posterior, compiled and put on a back end: the way that every study which samples takes.
#pragma once

#include "host/backend/mpi/backend.hpp"
#include "host/certify/judge.hpp"
#include "host/design/menu.hpp"
#include "host/inference/posterior.hpp"
#include "host/options/table.hpp"
#include "host/studies/device_choice.hpp"

namespace dsml::engine {

using backend::ProcessGroup;

/// The facts of a run that needs no back end but the CPU, with what the posterior has to say if there is one.
RunInfo host_run(const Options& options, const Posterior* posterior = nullptr);

/// A sentence, if an MPC has not always converged.
std::string blame_solves(const Estimate& estimate);

/// What a session will be used for, which decides whether a GPU pays.
enum class Use : std::uint8_t { kEvaluation, kSearch, kTiming };

struct Estimates {
  Estimate success;
  std::optional<Estimate> safety{};  ///< where a design can take a risk
};

class Session {
 public:
  /// All the arguments but `posterior` must outlive the session. `measures` is as for make_plan.
  Session(const Plant& plant, SharedPosterior posterior, const Options& options, ProcessGroup& group,
          Use use = Use::kEvaluation, Dynamics dynamics = Dynamics::kModel, bool measures = false);

  [[nodiscard]] const Plant& plant() const { return plant_; }
  [[nodiscard]] const Posterior& posterior() const { return *posterior_; }
  [[nodiscard]] const Plan& plan() const { return plan_; }
  [[nodiscard]] const RunInfo& run() const { return run_; }
  [[nodiscard]] Simulator& simulator() { return simulator_; }
  /// Null unless a GPU is in use.
  [[nodiscard]] backend::DeviceBackend* device() const { return device_.get(); }
  /// On whichever was chosen, over all ranks.
  [[nodiscard]] Sampling sampling();

  /// With bounds that are each wrong with probability `risk`; by default, two-sided at the confidence.
  [[nodiscard]] Estimate estimate(const ScoredDesign& scored, Question question = Question::kSuccess,
                                  std::optional<double> risk = {}) const;
  /// With a certificate's bounds if it is one, and with an allowance for the low-rank sampler's error.
  [[nodiscard]] Estimates estimates(const Assessment& assessment);
  Estimates evaluate(const Design& design) {
    return estimates(assess(sampling(), design, options_.samples, options_.progress));
  }

  /// Gives a notice if an exact certificate will take long.
  void tell_if_slow(RunInfo& run);
  /// Adds what a user should know about a design's tasks, and about the samples behind its estimate.
  void comment_on(const Design& design, const Estimate& estimate, RunInfo& run);

 private:
  SolveCount count_solves(const ScoredDesign& scored);
  [[nodiscard]] std::optional<backend::Workload> workload(Use use);

  const Plant& plant_;
  const Options& options_;
  ProcessGroup& group_;
  SharedPosterior posterior_;
  Plan plan_;
  RunInfo run_;
  Simulator simulator_;
  std::unique_ptr<backend::DeviceBackend> device_;
  backend::MpiBackend shared_;
  int width_;
};

}  // namespace dsml::engine
