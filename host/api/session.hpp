// The way from a problem to a back end, which every function that samples takes.
#pragma once

#include <memory>
#include <optional>

#include "dsml/dsml.hpp"
#include "host/backend/cpu/backend.hpp"
#include "host/backend/mpi/backend.hpp"
#include "host/fitting/fitted_model.hpp"

namespace dsml::api {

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
model::Plan check_tasks(const model::Plant& plant, model::Dynamics dynamics = model::Dynamics::kModel,
                        bool measures = true);

model::Locations to_locations(const model::Plant& plant, const Design& design);
Design to_design(const model::Plant& plant, const model::Locations& locations);

/// Fits what the plant leaves open, without the model checks: for runs that report none.
fitting::FittedModel fit_unchecked(const model::Plant& plant, const model::Dataset& dataset, const Options& options);

class Session {
 public:
  /// All the arguments but `fitted` must outlive the session.
  Session(const model::Plant& plant, const fitting::FittedModel& fitted, const Options& options,
          backend::ProcessGroup& group, model::Dynamics dynamics = model::Dynamics::kModel, bool measures = true);

  [[nodiscard]] const model::Plant& plant() const { return plant_; }
  [[nodiscard]] const model::Plan& plan() const { return plan_; }
  [[nodiscard]] const RunInfo& run() const { return run_; }
  [[nodiscard]] backend::ProcessGroup& group() const { return group_; }
  /// This process's CPU, which also traces rollouts.
  [[nodiscard]] backend::CpuBackend& cpu() { return cpu_; }
  /// Null unless a GPU is in use.
  [[nodiscard]] backend::Backend* device() const { return device_.get(); }
  /// Whichever was chosen, over all ranks.
  [[nodiscard]] backend::Backend& backend() { return shared_; }

  /// With bounds that are each wrong with probability `risk`; by default, two-sided at the confidence.
  [[nodiscard]] Estimate estimate(const backend::Tally& tally, bool low_rank, std::optional<double> risk = {}) const;
  /// The request for the first `samples` of the evaluation stream, by the sampler that the options ask for.
  backend::Case evaluation_case(const model::Locations& design, std::int64_t samples);
  Estimate evaluate(const model::Locations& design, std::int64_t samples);

 private:
  const model::Plant& plant_;
  const Options& options_;
  backend::ProcessGroup& group_;
  model::Plan plan_;
  RunInfo run_;
  backend::CpuBackend cpu_;
  std::unique_ptr<backend::Backend> device_;
  backend::MpiBackend shared_;
};

/// Adds what a user should know about the samples behind an estimate.
void warn_about(const Estimate& estimate, RunInfo& run);

}  // namespace dsml::api
