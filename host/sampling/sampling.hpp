// What samples are drawn with, and what they cost.
#pragma once

#include "dsml/options.hpp"
#include "host/inference/plausible/kernel_stream.hpp"
#include "host/sampling/basis.hpp"

namespace dsml::engine {

using backend::Basis;
using backend::Locations;
using backend::Plan;
using backend::Request;
using backend::Tally;

/// T n^2 + n T^2 + T^3 / 3 for each GP, with n shared rows and T steps: an exact sample's solves.
/// Runs count as of their experiments' mean length.
double nominal_flops(const Plan& plan, int design_size);

/// The correlation between the outcomes of two samples under one kernel that budgets reckon with.
inline constexpr double kTypicalCorrelation = 0.25;

/// How many samples are then worth one independent one, if they share kernels in groups of `size`.
constexpr double typical_dependence(int size) { return 1 + ((size - 1) * kTypicalCorrelation); }

/// Beyond this many operations a sample takes several warps of a GPU, and more than a case's own rows.
inline constexpr double kDearSample = 1e7;

struct Sampling {
  backend::Backend& backend;
  backend::CpuBackend& pilot;  ///< this process's CPU, which traces rollouts
  Sampler choice;
  const PlausibleKernels* kernels = nullptr;  ///< null if g has the controller's kernel
  int width = 1;                              ///< as Options::width
  bool only_runs = false;                     ///< makes a design's runs the tasks, so that success is safety

  [[nodiscard]] const Plan& plan() const { return pilot.plan(); }

  [[nodiscard]] Sampling of_runs() const { return {backend, pilot, Sampler::kExact, kernels, width, true}; }
  [[nodiscard]] Tally judged(const Tally& tally) const { return only_runs ? tally.of_runs() : tally; }

  /// A rough count of one sample's operations. The search budgets by this and never by the clock,
  /// so that its result depends on nothing but the seed.
  [[nodiscard]] double sample_cost(int design_size, const Basis* basis = nullptr, double exact_steps = 0) const;

  /// How many samples of this cost a request holds for about the time of one. None at width 1.
  [[nodiscard]] std::int64_t free_samples(double cost) const;

  /// How many of the samples behind a reported figure share a kernel.
  [[nodiscard]] int group_size() const;
  /// Of one of those samples, with its part of the kernel.
  [[nodiscard]] double reported_cost(int design_size) const;
};

/// Cuts `samples`, which start at `position` of their stream, wherever that passes a multiple of `size`.
std::vector<backend::Case> split_into_groups(const backend::Case& samples, std::int64_t position, int size);

}  // namespace dsml::engine
