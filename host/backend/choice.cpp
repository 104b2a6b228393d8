#include "host/backend/choice.hpp"

#include <fmt/format.h>

#include "host/backend/cuda/backend.hpp"

namespace dsml::backend {
namespace {

/// Long enough to fill a panel of the factor, too short for chaos to magnify rounding.
constexpr int kProbeHorizon = 12;
constexpr int kProbeSamples = 8;
/// A soft loss weighs every step, so an error anywhere shows in it.
constexpr double kProbeSharpness = 2;

/// Rounding in the posterior variance grows with the ratio of signal to noise.
double rounding_tolerance(const model::Processes& processes) {
  double tolerance = 1e-6;
  for (const auto& process : processes) {
    tolerance = std::max(tolerance, 0.1 * process->least_variance / process->noise_variance);
  }
  return tolerance;
}

std::string compare_tallies(const Plan& plan, const Tally& expected, const Tally& found, double tolerance) {
  if (!(std::fabs(found.loss() - expected.loss()) <= (tolerance * expected.loss()) + 1e-8)) {
    return fmt::format("its loss is {:.9g} where the CPU's is {:.9g}", found.loss(), expected.loss());
  }
  // At the noise floor, rounding can carry a sample across a constraint.
  const double slack = tolerance > 1e-3 ? 1.5 / static_cast<double>(expected.samples()) : 0;
  bool counts_agree =
      std::fabs(found.probability() - expected.probability()) <= slack && found.diverged() == expected.diverged();
  for (int task = 0; task < plan.sizes.task_count; ++task) {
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

std::string probe_device(const CpuBackend& cpu, std::uint64_t seed, const std::shared_ptr<Device>& device) {
  Plan plan = cpu.plan();
  plan.shorten(kProbeHorizon);
  CpuBackend reference(plan, seed, cpu.threads());
  DeviceBackend candidate(plan, seed, device);
  const bool draws = plan.sizes.draws_unknown;
  return compare_backends(plan, reference, candidate,
                          {{{.design = probe_design(reference, draws ? 2 : 0), .count = kProbeSamples}}, draws});
}

}  // namespace

Locations probe_design(CpuBackend& cpu, int points) {
  const Plan& plan = cpu.plan();
  Locations design(static_cast<std::size_t>(points) * plan.sizes.coordinate_count);
  cpu.trace({{{.first = kernels::sample_number(kernels::Stream::kNominal, 0), .count = 1}}},
            [&](std::int64_t /*sample*/, const Trace& trace) {
              for (int point = 0; point < points; ++point) {
                const int task = point % plan.sizes.task_count;
                for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
                  const std::vector<double> features = trace.features(task, std::min(point, trace.last_step(task)), gp);
                  for (int feature = 0; feature < std::ssize(features); ++feature) {
                    const int coordinate = plan.gps[gp].coordinate[feature];
                    kernels::strided(design.data(), point, plan.sizes.coordinate_count)[coordinate] =
                        (kernels::is_tame(features[feature]) ? features[feature] : 0) +
                        (0.3 * plan.coordinate_scales[coordinate]);
                  }
                }
              }
            });
  return design;
}

std::string compare_backends(const Plan& plan, Backend& reference, Backend& other, Request request) {
  request.sharpness = kProbeSharpness;
  const std::vector<Tally> expected = reference.run(request);
  const std::vector<Tally> found = other.run(request);
  for (std::size_t place = 0; place < expected.size(); ++place) {
    const double tolerance =
        std::max(rounding_tolerance(plan.processes), rounding_tolerance(request.cases[place].plant));
    std::string difference = compare_tallies(plan, expected[place], found[place], tolerance);
    if (!difference.empty()) return difference;
  }
  return "";
}

const char* name_of(dsml::Backend backend) { return kBackendNames[static_cast<int>(backend)]; }

std::unique_ptr<Backend> choose_device(CpuBackend& cpu, const Options& options, const DeviceOpener& open,
                                       RunInfo& run) {
  run.backend = {name_of(options.backend), "cpu", "as requested"};
  if (options.backend == dsml::Backend::kCpu) return nullptr;
  const Plan& plan = cpu.plan();
  bool is_present = false;
  try {
    const std::shared_ptr<Device> device = open(options);
    is_present = true;
    if (!plan.functions.signatures.empty() && plan.functions.launch == nullptr) {
      throw Error("the problem's C++ functions were not compiled for the GPU; build them with nvcc");
    }
    if (const std::string difference = probe_device(cpu, options.seed, device); !difference.empty()) {
      throw Error(fmt::format("{} disagrees with the CPU: {}; run `dsml selftest` and report its output",
                              device->properties().name, difference));
    }
    auto backend = std::make_unique<DeviceBackend>(plan, options.seed, device, cpu.threads().cancelled);
    // A problem that is too large for the device may still fit the host.
    if (options.sampler != Sampler::kLowRank) static_cast<void>(backend->bytes_needed({{Case{}}}));
    run.backend = {run.backend.requested, "cuda", "the GPU agreed with the CPU on trial samples",
                   device->properties().name};
    return backend;
  } catch (const Cancelled&) {
    throw;
  } catch (const InputError&) {
    throw;
  } catch (const Error& error) {
    if (options.backend == dsml::Backend::kCuda) {
      throw Error(fmt::format("cannot use the CUDA back end: {}", error.what()));
    }
    run.backend.reason = error.what();
    if (is_present) run.warnings.push_back(fmt::format("running on the CPU: {}.", error.what()));
    return nullptr;
  }
}

}  // namespace dsml::backend
