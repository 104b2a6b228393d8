#include "host/sampling/sampling.hpp"

#include <bit>
#include <utility>

namespace dsml::engine {
namespace {

/// What a covariance, an instruction and the rest of a step cost, in flops of a triangular solve.
constexpr double kCovarianceCost = 20;
constexpr double kFeatureCost = 4;
constexpr double kInstructionCost = 50;
constexpr double kStepCost = 1500;
/// The same in a tabulated world, where all but an MPC goes in vectors.
constexpr double kLaneCost = 5;
constexpr double kWorldStepCost = 500;

/// At a GPU's default width, these about fill a device of a hundred multiprocessors.
constexpr int kCheapPerWidth = 104;
constexpr int kDearPerWidth = 26;

constexpr double kSmallestGroup = 4;
constexpr double kLargestGroup = 32;
/// Each kernel needs a basis too.
constexpr int kLowRankGroup = 64;

double covariance_cost(const Kernel& kernel) {
  double cost = 0;
  for (const kernels::Term& term : kernel.terms) {
    cost += (kernels::is_affine(term.family) ? 0 : kCovarianceCost) + (kFeatureCost * term.axes);
  }
  return cost;
}

/// What a sample goes through.
struct Extent {
  double points = 0;
  double run_steps = 0;
  double steps = 0;       ///< of runs and tasks
  double step_costs = 0;  ///< of those, without the GPs
  double mpc_queries = 0;

  Extent(const Plan& plan, DesignSize size, bool has_tasks) {
    if (plan.joint) size.runs += std::exchange(size.points, 0);
    points = size.points;
    const auto add = [&](const kernels::TaskPlan& task, double times) {
      steps += times * task.horizon;
      const StepWork work = plan.step_work(task);
      step_costs += times * task.horizon * (kStepCost + (kInstructionCost * work.instructions));
      if (task.mpc.steps > 0) mpc_queries += times * task.horizon * work.queries;
    };
    for (const ExperimentPlan& experiment : plan.experiments) {
      add(experiment.task, std::max(size.runs, has_tasks ? 0 : 1) / static_cast<double>(plan.experiments.size()));
    }
    run_steps = steps;
    for (const kernels::TaskPlan& task : plan.tasks) add(task, has_tasks ? 1 : 0);
    if (has_tasks) step_costs += kInstructionCost * filter_work(plan, run_steps, steps - run_steps);
  }

  [[nodiscard]] double flops(const Plan& plan) const {
    double sum = 0;
    for (const auto& process : plan.processes) {
      const double rows = process->data.rows() + points;
      sum += (steps * rows * rows) + (rows * steps * steps) + (steps * steps * steps / 3);
    }
    return sum;
  }
};

}  // namespace

double nominal_flops(const Plan& plan, DesignSize size) { return Extent(plan, size, true).flops(plan); }

double Sampling::sample_cost(DesignSize size, const Basis* basis, double exact_steps) const {
  const Extent extent(plan(), size, question == Question::kSuccess);
  const double steps = extent.steps;
  double cost = (basis == nullptr ? extent.flops(plan()) : 0) + extent.step_costs;
  for (int gp = 0; gp < plan().sizes.gp_count; ++gp) {
    const double measured = plan().process(gp).data.rows() + extent.points + (basis == nullptr ? 0 : extent.run_steps);
    const double rows = measured + (basis == nullptr ? steps / 2 : basis->gps[gp].points.rows());
    const bool has_two_kernels = plants.chains.contains(gp);
    cost += covariance_cost(plan().process(gp).kernel) * steps * (rows + (has_two_kernels ? measured : 0));
    cost += 2 * covariance_cost(plan().process(gp).kernel) * measured * extent.mpc_queries / plan().sizes.gp_count;
    // A solve with one right-hand side runs at about half the speed.
    if (basis != nullptr) cost += 2 * rows * rows * (3 + (exact_steps / plan().sizes.gp_count));
  }
  return cost;
}

double Sampling::world_cost() const {
  double cost = 0;
  for (const kernels::TaskPlan& task : plan().tasks) {
    cost +=
        task.horizon *
        (kWorldStepCost + ((task.mpc.steps > 0 ? kInstructionCost : kLaneCost) * plan().step_work(task).instructions));
  }
  return cost;
}

std::int64_t Sampling::free_samples(double cost) const {
  return width == 1 ? 0 : std::int64_t{width} * (cost < kDearSample ? kCheapPerWidth : kDearPerWidth);
}

int Sampling::group_size() const {
  if (!plants.varies()) return 1;
  if (choice == Sampler::kLowRank) return kLowRankGroup;
  // The first gives the most precision for the work. The second keeps the kernels to a third of it.
  const double ratio = plants.kernel_cost() / sample_cost({});
  const double wanted = std::max(std::sqrt(ratio / kTypicalCorrelation), 2 * ratio);
  return static_cast<int>(std::bit_ceil(static_cast<unsigned>(std::clamp(wanted, kSmallestGroup, kLargestGroup))));
}

double Sampling::reported_cost(DesignSize size) const {
  return sample_cost(size) + (plants.kernel_cost() / group_size());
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

}  // namespace dsml::engine
