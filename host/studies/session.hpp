// The way from a problem to a back end, which every function that samples takes.
#pragma once

#include <memory>
#include <optional>

#include "dsml/dsml.hpp"
#include "host/backend/mpi/backend.hpp"
#include "host/certify/reported_samples.hpp"
#include "host/design/designs.hpp"
#include "host/inference/posterior.hpp"
#include "host/search/state.hpp"
#include "host/studies/device_choice.hpp"

namespace dsml::engine {

/// Throws InputError if an option is out of range.
numeric::Threads make_threads(const Options& options);

/// The facts of a run that needs no back end but the CPU.
RunInfo host_run(const Options& options);

/// Gives `work(group)`. With a communicator, a failure on any rank is thrown on all.
template <class Work>
auto on_all_ranks(const Options& options, const Work& work) {
  backend::ProcessGroup group(options.communicator);
  decltype(work(group)) result{};
  group.together([&] { result = work(group); });
  return result;
}

/// Compiles the tasks against stand-in GPs, so that a mistake in them shows before a long fit.
Plan check_tasks(const Plant& plant, Dynamics dynamics = Dynamics::kModel, bool measures = true);

/// Reads the data too, and leaves out the model checks: for runs that report none.
SharedModel prepare_unchecked(const Plant& plant, const Options& options);

/// What a session will be used for, which decides whether a GPU pays.
enum class Use : std::uint8_t { kEvaluation, kSearch, kTiming };

struct Assessment {
  Estimate tasks;
  std::optional<Estimate> safety{};  ///< where there are experiments
};

class Session {
 public:
  /// All the arguments but `model` must outlive the session.
  Session(const Plant& plant, SharedModel model, const Options& options, backend::ProcessGroup& group,
          Use use = Use::kEvaluation, Dynamics dynamics = Dynamics::kModel, bool measures = true);

  [[nodiscard]] const Plant& plant() const { return plant_; }
  [[nodiscard]] const Plan& plan() const { return plan_; }
  [[nodiscard]] const Posterior& model() const { return *model_; }
  [[nodiscard]] const RunInfo& run() const { return run_; }
  /// This process's CPU, which also traces rollouts.
  [[nodiscard]] backend::CpuBackend& cpu() { return cpu_; }
  /// Null unless a GPU is in use.
  [[nodiscard]] backend::DeviceBackend* device() const { return device_.get(); }
  /// On whichever was chosen, over all ranks.
  [[nodiscard]] Sampling sampling();

  /// With bounds that are each wrong with probability `risk`; by default, two-sided at the confidence.
  [[nodiscard]] Estimate estimate(const ScoredDesign& scored, std::optional<double> risk = {}) const;
  /// The same for a figure from ReportedSamples, which allows for the low-rank sampler's error.
  [[nodiscard]] Estimate reported_estimate(const ScoredDesign& scored, std::optional<double> risk = {});
  /// The same for a tally whose tasks are the design's runs.
  [[nodiscard]] Estimate safety_estimate(const ScoredDesign& scored, std::optional<double> risk = {}) const;
  Assessment evaluate(const Locations& design, std::int64_t samples);

  /// Adds what a user should know about a design's tasks, and about the samples behind its estimate.
  void comment_on(const Locations& design, const Estimate& estimate, RunInfo& run);

 private:
  [[nodiscard]] Estimate summarise(const ScoredDesign& scored, const std::vector<Task>& tasks,
                                   std::optional<double> risk) const;
  [[nodiscard]] std::optional<backend::Workload> workload(Use use);

  const Plant& plant_;
  const Options& options_;
  backend::ProcessGroup& group_;
  SharedModel model_;
  Plan plan_;
  RunInfo run_;
  backend::CpuBackend cpu_;
  std::unique_ptr<backend::DeviceBackend> device_;
  backend::MpiBackend shared_;
  int width_;
};

}  // namespace dsml::engine
