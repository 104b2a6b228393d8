#include "host/search/sample_source.hpp"

#include <utility>

namespace dsml::search {
namespace {

/// What a covariance, an instruction and the rest of a step cost, in flops of a triangular solve.
constexpr double kCovarianceCost = 20;
constexpr double kFeatureCost = 4;
constexpr double kInstructionCost = 50;
constexpr double kStepCost = 1500;
/// Below this, building a basis takes longer than it saves.
constexpr double kCheapSample = 1.5e6;
constexpr double kWorthwhileShare = 0.7;
constexpr int kTrialSamples = 32;
/// The search only ranks designs, so it can neglect more than a certificate may.
constexpr double kSearchTolerance = 0.03;
/// A chaotic rollout has a huge gradient that says nothing about the others.
constexpr double kGradientLimit = 8;

}  // namespace

double nominal_flops(const Plan& plan, int design_points) {
  const double steps = plan.step_count() - plan.sizes.task_count;
  double flops = 0;
  for (const auto& process : plan.processes) {
    const double rows = process->data.rows() + design_points;
    flops += (steps * rows * rows) + (rows * steps * steps) + (steps * steps * steps / 3);
  }
  return flops;
}

double sample_cost(const Plan& plan, int design_points, const Basis* basis, double exact_steps) {
  const double steps = plan.step_count() - plan.sizes.task_count;
  double cost = basis == nullptr ? nominal_flops(plan, design_points) : 0;
  for (const kernels::TaskPlan& task : plan.tasks) {
    cost += task.horizon * (kStepCost + (kInstructionCost * task.instruction_count));
  }
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const double rows =
        plan.process(gp).data.rows() + design_points + (basis == nullptr ? steps / 2 : basis->gps[gp].points.rows());
    cost += plan.process(gp).kernel.view().term_count * (kCovarianceCost + (kFeatureCost * plan.gps[gp].features)) * steps * rows;
    // A solve with one right-hand side runs at about half the speed.
    if (basis != nullptr) cost += 2 * rows * rows * (3 + (exact_steps / plan.sizes.gp_count));
  }
  return cost;
}

backend::Case certificate_case(backend::CpuBackend& pilot, const Locations& design, Sampler choice) {
  return {.design = design, .basis = choice == Sampler::kLowRank ? lowrank::build_basis(pilot, design, {}) : nullptr};
}

void SampleSource::focus(const Locations& design) {
  const int points = plan().point_count(design);
  basis_.reset();
  cost_ = sample_cost(plan(), points);
  if (choice_ == Sampler::kExact || (choice_ == Sampler::kAuto && cost_ < kCheapSample)) return;

  lowrank::BasisOptions options{.tolerance = choice_ == Sampler::kAuto ? kSearchTolerance : lowrank::kLowRankTolerance};
  // With more basis rows than steps, the exact sampler is the lower rank.
  if (choice_ == Sampler::kAuto) options.max_points = std::min(options.max_points, plan().step_count());
  const std::shared_ptr<const Basis> basis = lowrank::build_basis(pilot_, design, options);
  const Tally trial = pilot_.run({{{.design = design,
                                    .first = kernels::sample_number(kernels::Stream::kPilot, 1U << 20U),
                                    .count = kTrialSamples,
                                    .basis = basis}}})[0];
  const double cost = sample_cost(plan(), points, basis.get(), trial.exact_steps());
  if (choice_ == Sampler::kLowRank || cost < kWorthwhileShare * cost_) {
    basis_ = basis;
    cost_ = cost;
  }
}

Samples SampleSource::fresh(std::int64_t count) { return {std::exchange(next_sample_, next_sample_ + count), count}; }

std::vector<backend::Case> SampleSource::cases(const Locations& design, Samples samples) {
  return {{design, kernels::sample_number(kernels::Stream::kSearch, samples.first), samples.count, basis_}};
}

std::vector<Tally> SampleSource::run_each(const std::vector<Locations>& designs, Samples samples, bool gradient) {
  Request request{.gradient = gradient, .gradient_limit = kGradientLimit};
  for (const Locations& design : designs) std::ranges::move(cases(design, samples), std::back_inserter(request.cases));
  const std::vector<Tally> tallies = backend_.run(request);
  const std::size_t each = tallies.size() / std::max<std::size_t>(1, designs.size());
  std::vector<Tally> totals;
  totals.reserve(designs.size());
  for (std::size_t index = 0; index < designs.size(); ++index) {
    totals.push_back(backend::total(std::span(tallies).subspan(index * each, each)));
  }
  return totals;
}

void SampleSource::trace(const Locations& design, Samples samples, const backend::CpuBackend::Visitor& visit) {
  pilot_.trace({cases(design, samples)}, visit);
}

}  // namespace dsml::search
