#include "host/studies/agreement.hpp"

#include <fmt/format.h>

#include "host/backend/cuda/backend.hpp"

namespace dsml::backend {
namespace {

/// Long enough to fill a panel of the factor, too short for chaos to magnify rounding.
constexpr int kProbeHorizon = 12;
constexpr int kProbeSamples = 2;
/// A soft loss weighs every step, so an error anywhere shows in it.
constexpr double kProbeSharpness = 2;

/// Rounding in the posterior variance grows with the ratio of signal to noise.
double rounding_tolerance(const engine::Processes& processes) {
  double tolerance = 1e-6;
  for (const auto& process : processes) {
    tolerance = std::max(tolerance, 0.1 * process->least_variance / process->noise_variance);
  }
  return tolerance;
}

std::string compare_tallies(int tasks, const Tally& expected, const Tally& found, double tolerance) {
  if (!(std::fabs(found.loss() - expected.loss()) <= (tolerance * expected.loss()) + 1e-8)) {
    return fmt::format("its loss is {:.9g} where the CPU's is {:.9g}", found.loss(), expected.loss());
  }
  // At the noise floor, rounding can carry a sample across a constraint.
  const double slack = tolerance > 1e-3 ? 1.5 / static_cast<double>(expected.samples()) : 0;
  bool counts_agree =
      std::fabs(found.probability() - expected.probability()) <= slack && found.diverged() == expected.diverged();
  for (int task = 0; task < tasks; ++task) {
    counts_agree = counts_agree && std::fabs(found.task_probability(task) - expected.task_probability(task)) <= slack;
  }
  if (!counts_agree) {
    return fmt::format("its counts differ, with {} successes where the CPU has {}", found.successes(),
                       expected.successes());
  }

  const std::vector<double> gradient = expected.gradient();
  const std::vector<double> other_gradient = found.gradient();
  double size = 0;
  double error = 0;
  for (std::size_t index = 0; index < gradient.size(); ++index) {
    size = std::max(size, std::fabs(gradient[index]));
    error = std::max(error, std::fabs(gradient[index] - other_gradient[index]));
  }
  return error <= (100 * tolerance * size) + 1e-7 ? ""
                                                  : fmt::format("its gradient is off by {:.3g} in {:.3g}", error, size);
}

Design probe_points(engine::Simulator& cpu, int points) {
  const Plan& plan = cpu.plan();
  const std::vector<Rollout> tasks = cpu.nominal();
  Design design;
  for (int point = 0; point < points && plan.sizes.coordinate_count > 0 && !(plan.joint && plan.experiments.empty());
       ++point) {
    const Rollout& task = tasks[point % tasks.size()];
    std::vector<double> place = task.location(std::min(point, task.last_step()));
    for (std::size_t axis = 0; axis < place.size(); ++axis) {
      place[axis] = (kernels::is_tame(place[axis]) ? place[axis] : 0) + (0.3 * plan.coordinate_scales[axis]);
    }
    design.items.push_back({place});
  }
  return design;
}

/// A basis at the design, whose boxes hold every other step and so send the rest through the factor.
std::shared_ptr<const Basis> probe_basis(const Plan& plan, const Locations& design) {
  Basis basis;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const double noise = plan.process(gp).noise_variance;
    GpBasis& own = basis.gps.emplace_back(GpBasis{plan.features(gp, design), {}, noise, 0, noise});
    for (int step = 0; step < plan.step_count(); ++step) {
      const double low = step % 2 == 0 ? -INFINITY : INFINITY;
      own.boxes.insert(own.boxes.end(), plan.gps[gp].features, low);
      own.boxes.insert(own.boxes.end(), plan.gps[gp].features, -low);
    }
  }
  return std::make_shared<Basis>(std::move(basis));
}

Request probe_request(engine::Simulator& cpu, Sampler sampler) {
  const Plan& plan = cpu.plan();
  if (!plan.sizes.draws_unknown) return {{{.design = {probe_design(cpu, 2).runs()}, .count = kProbeSamples}}};
  const Case plain{.design = probe_design(cpu, 2), .count = kProbeSamples};
  Case two_kernels = plain;
  two_kernels.first = kProbeSamples;
  for (const auto& process : plan.processes) two_kernels.plant.push_back(std::make_shared<engine::Process>(*process));
  Request request{{plain, two_kernels}, true};
  for (Case own : {plain, two_kernels}) {
    if (sampler == Sampler::kExact) break;
    own.basis = probe_basis(plan, probe_points(cpu, 2).points());
    request.cases.push_back(own);
  }
  return request;
}

}  // namespace

Design probe_design(engine::Simulator& cpu, int size) {
  const Plan& plan = cpu.plan();
  Design design;
  for (int run = 0; run < size && !plan.experiments.empty() && !plan.experiments[0].task.is_point; ++run) {
    engine::Item& item =
        design.items.emplace_back(engine::Item{.experiment = run % static_cast<int>(plan.experiments.size())});
    for (const Bounds bounds : plan.experiments[item.experiment].bounds) {
      item.values.push_back(std::lerp(bounds.low, bounds.high, (run + 1.0) / (size + 1)));
    }
  }
  return design.empty() ? probe_points(cpu, size) : design;
}

std::string compare_backends(const Plan& plan, Backend& reference, Backend& other, Request request) {
  request.sharpness = kProbeSharpness;
  const std::vector<Tally> expected = reference.run(request);
  const std::vector<Tally> found = other.run(request);
  for (std::size_t place = 0; place < expected.size(); ++place) {
    const double tolerance =
        std::max(rounding_tolerance(plan.processes), rounding_tolerance(request.cases[place].plant));
    std::string difference = compare_tallies(plan.sizes.task_count, expected[place], found[place], tolerance);
    if (difference.empty())
      difference = compare_tallies(0, expected[place].about(Question::kSafety), found[place].about(Question::kSafety),
                                   tolerance);
    if (!difference.empty()) return difference;
  }
  return "";
}

std::string probe_device(const engine::Simulator& cpu, Sampler sampler, const std::shared_ptr<Device>& device) {
  Plan plan = cpu.plan();
  plan.shorten(kProbeHorizon);
  engine::Simulator reference(plan, cpu.seed(), cpu.threads());
  DeviceBackend candidate(plan, cpu.seed(), device);
  candidate.rehearse(cpu.plan());
  return compare_backends(plan, reference, candidate, probe_request(reference, sampler));
}

}  // namespace dsml::backend
