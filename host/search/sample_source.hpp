// The search's source of samples: hands out fresh ones, by whichever sampler is cheaper.
#pragma once

#include "dsml/options.hpp"
#include "host/lowrank/basis.hpp"

namespace dsml::search {

using backend::Basis;
using backend::Locations;
using backend::Plan;
using backend::Request;
using backend::Tally;

/// T n^2 + n T^2 + T^3 / 3 for each GP, with n shared rows and T steps: an exact sample's solves.
double nominal_flops(const Plan& plan, int design_points);

/// A rough count of one sample's operations. The search budgets by this and never by the clock,
/// so that its result depends on nothing but the seed.
double sample_cost(const Plan& plan, int design_points, const Basis* basis = nullptr, double exact_steps = 0);

/// For a figure that is reported: exact, unless the user asked for the low-rank sampler.
backend::Case certificate_case(backend::CpuBackend& pilot, const Locations& design, Sampler choice);

/// Some of the search's samples. Designs that are run on the same ones differ by little but their own effect.
struct Samples {
  std::uint64_t first;
  std::int64_t count;
};

class SampleSource {
 public:
  /// `next_sample` counts the samples handed out, and is part of the checkpoint.
  SampleSource(backend::Backend& backend, backend::CpuBackend& pilot, Sampler choice, std::uint64_t& next_sample)
      : backend_(backend), pilot_(pilot), choice_(choice), next_sample_(next_sample) {}

  /// Chooses the sampler, and its basis, for designs like this one.
  void focus(const Locations& design);

  /// Samples that no earlier request used.
  Samples fresh(std::int64_t count);

  /// All the designs go to the back end in one request.
  std::vector<Tally> run_each(const std::vector<Locations>& designs, Samples samples, bool gradient = false);
  Tally run(const Locations& design, Samples samples, bool gradient = false) {
    return run_each({design}, samples, gradient)[0];
  }
  void trace(const Locations& design, Samples samples, const backend::CpuBackend::Visitor& visit);

  [[nodiscard]] const Plan& plan() const { return pilot_.plan(); }
  [[nodiscard]] backend::CpuBackend& pilot() const { return pilot_; }
  [[nodiscard]] double cost() const { return cost_; }
  [[nodiscard]] bool is_low_rank() const { return basis_ != nullptr; }

 private:
  std::vector<backend::Case> cases(const Locations& design, Samples samples);

  backend::Backend& backend_;
  backend::CpuBackend& pilot_;
  Sampler choice_;
  std::uint64_t& next_sample_;
  std::shared_ptr<const Basis> basis_;
  double cost_ = 1;
};

}  // namespace dsml::search
