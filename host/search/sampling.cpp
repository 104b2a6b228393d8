#include "host/search/sampling.hpp"

#include <bit>

namespace dsml::search {
namespace {

/// What a covariance, an instruction and the rest of a step cost, in flops of a triangular solve.
constexpr double kCovarianceCost = 20;
constexpr double kFeatureCost = 4;
constexpr double kInstructionCost = 50;
constexpr double kStepCost = 1500;

/// At a GPU's default width, these about fill a device of a hundred multiprocessors.
constexpr int kCheapPerWidth = 104;
constexpr int kDearPerWidth = 26;

constexpr double kSmallestGroup = 4;
constexpr double kLargestGroup = 32;
/// Each kernel needs a basis too.
constexpr int kLowRankGroup = 64;

double covariance_cost(const model::Kernel& kernel) {
  double cost = 0;
  for (const kernels::Term& term : kernel.terms) {
    cost += (kernels::is_affine(term.family) ? 0 : kCovarianceCost) + (kFeatureCost * term.axes);
  }
  return cost;
}

}  // namespace

double nominal_flops(const Plan& plan, int design_points) {
  const double steps = plan.draw_count();
  double flops = 0;
  for (const auto& process : plan.processes) {
    const double rows = process->data.rows() + design_points;
    flops += (steps * rows * rows) + (rows * steps * steps) + (steps * steps * steps / 3);
  }
  return flops;
}

double Sampling::sample_cost(int design_points, const Basis* basis, double exact_steps) const {
  const double steps = plan().draw_count();
  double cost = basis == nullptr ? nominal_flops(plan(), design_points) : 0;
  for (const kernels::TaskPlan& task : plan().tasks) {
    cost += task.horizon * (kStepCost + (kInstructionCost * task.instruction_count));
  }
  for (int gp = 0; gp < plan().sizes.gp_count; ++gp) {
    const double measured = plan().process(gp).data.rows() + design_points;
    const double rows = measured + (basis == nullptr ? steps / 2 : basis->gps[gp].points.rows());
    const bool has_two_kernels = kernels != nullptr && kernels->posteriors[gp];
    cost += covariance_cost(plan().process(gp).kernel) * steps * (rows + (has_two_kernels ? measured : 0));
    // A solve with one right-hand side runs at about half the speed.
    if (basis != nullptr) cost += 2 * rows * rows * (3 + (exact_steps / plan().sizes.gp_count));
  }
  return cost;
}

std::int64_t Sampling::free_samples(double cost) const {
  return width == 1 ? 0 : std::int64_t{width} * (cost < kDearSample ? kCheapPerWidth : kDearPerWidth);
}

int Sampling::group_size() const {
  if (kernels == nullptr) return 1;
  if (choice == Sampler::kLowRank) return kLowRankGroup;
  // The first gives the most precision for the work. The second keeps the kernels to a third of it.
  const double ratio = kernels->kernel_cost() / sample_cost(0);
  const double wanted = std::max(std::sqrt(ratio / kTypicalCorrelation), 2 * ratio);
  return static_cast<int>(std::bit_ceil(static_cast<unsigned>(std::clamp(wanted, kSmallestGroup, kLargestGroup))));
}

double Sampling::reported_cost(int design_points) const {
  return sample_cost(design_points) + (kernels == nullptr ? 0 : kernels->kernel_cost() / group_size());
}

std::vector<backend::Case> split_into_groups(const backend::Case& samples, std::int64_t position, int size) {
  std::vector<backend::Case> cases;
  for (std::int64_t done = 0; done < samples.count; done += cases.back().count) {
    backend::Case& own = cases.emplace_back(samples);
    own.first += done;
    own.count = std::min(samples.count - done, size - ((position + done) % size));
  }
  return cases;
}

}  // namespace dsml::search
