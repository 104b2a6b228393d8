// What samples are drawn with, and what they cost.
#pragma once

#include "dsml/options.hpp"
#include "host/inference/plausible/ensemble.hpp"
#include "host/sampling/basis.hpp"

namespace dsml::engine {

/// T n^2 + n T^2 + T^3 / 3 for each GP, with n shared rows and T steps: an exact sample's solves.
/// Runs count as of their experiments' mean length.
double nominal_flops(const Plan& plan, DesignSize size);

/// The correlation between the outcomes of two samples under one kernel that budgets reckon with.
inline constexpr double kTypicalCorrelation = 0.25;

/// How many samples are then worth one independent one, if they share kernels in groups of `size`.
constexpr double typical_dependence(int size) { return 1 + ((size - 1) * kTypicalCorrelation); }

/// Beyond this many operations a sample takes several warps of a GPU, and more than a case's own rows.
inline constexpr double kDearSample = 1e7;

struct Sampling {
  backend::Backend& backend;
  Simulator& pilot;  ///< this process's CPU, which traces rollouts
  Sampler choice;
  Ensemble plants{};
  int width = 1;  ///< as Options::width
  int ranks = 1;
  Question question = Question::kSuccess;
  std::array<double, 2> allowed = {0.05, 0.05};  ///< the failure rate of each Question
  bool is_local = false;                         ///< the back end is the pilot itself
  double pool_bytes = 1e9;                       ///< for frozen worlds

  [[nodiscard]] const Plan& plan() const { return pilot.plan(); }

  [[nodiscard]] Sampling of_safety() const {
    return {backend, pilot, Sampler::kExact, plants, width, ranks, Question::kSafety, allowed, is_local};
  }

  /// A rough count of one sample's operations. The search budgets by this and never by the clock,
  /// so that its result depends on nothing but the seed.
  [[nodiscard]] double sample_cost(DesignSize size, const Basis* basis = nullptr, double exact_steps = 0) const;

  /// The same of all tasks in one tabulated world.
  [[nodiscard]] double world_cost() const;

  /// How many samples of this cost a request holds for about the time of one. None at width 1.
  [[nodiscard]] std::int64_t free_samples(double cost) const;

  /// How many of the samples behind a reported figure share a kernel.
  [[nodiscard]] int group_size() const;
  /// Of one of those samples, with its part of the kernel.
  [[nodiscard]] double reported_cost(DesignSize size) const;
};

/// Cuts `samples`, which start at `position` of their stream, wherever that passes a multiple of `size`.
std::vector<backend::Case> split_into_groups(const backend::Case& samples, std::int64_t position, int size);

}  // namespace dsml::engine
