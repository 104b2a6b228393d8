// A plan's controllers on its plant, on this process's CPU, for whoever needs to see the rollouts.
#pragma once

#include "host/backend/cpu/backend.hpp"
#include "host/backend/cpu/run_lists.hpp"

namespace dsml::engine {

using backend::Basis;
using backend::Question;
using backend::Request;
using backend::Rollout;
using backend::Tally;
using backend::Trace;

/// A nominal rollout has g at its mean, no noise and a central start.
class Simulator : public backend::CpuBackend {
 public:
  using CpuBackend::CpuBackend;
  explicit Simulator(const Plan& plan) : CpuBackend(plan, 0, {}) {}

  /// The nominal rollout of each task, without a design.
  [[nodiscard]] std::vector<Rollout> nominal();
  /// The same of each run.
  [[nodiscard]] std::vector<Rollout> rehearse(const Design& design) const {
    return backend::rehearse(plan(), design, threads());
  }
  /// The places that those of the tasks visit.
  [[nodiscard]] std::vector<Locations> nominal_paths();
  /// Where a design measures: at its points, and along its runs' nominal paths.
  [[nodiscard]] Locations measured_by(const Design& design) const;
  /// The first sample of a case.
  [[nodiscard]] Trace sample(backend::Case of);
};

/// Under which every step counts as covered. That is wrong away from the basis, but cheap and good enough for a pilot.
std::shared_ptr<const Basis> trusting(const Plan& plan, Basis basis);

/// Gives the loss a scale for each constraint, so that units do not matter: how far the nominal rollouts stay from it.
Plan with_calibrated_margins(Plan plan);

}  // namespace dsml::engine
