#include <fmt/format.h>

#include <chrono>
#include <fstream>

#include "host/api/session.hpp"
#include "host/api/synthetic.hpp"
#include "host/backend/choice.hpp"
#include "host/io/text.hpp"
#include "host/numeric/simd.hpp"
#include "host/search/sample_source.hpp"

namespace dsml {
namespace {

constexpr double kLeastSeconds = 0.5;
constexpr int kProbePoints = 5;

std::string cpu_name() {
  std::ifstream info("/proc/cpuinfo");
  for (std::string line; std::getline(info, line);) {
    if (line.starts_with("model name")) return std::string(io::trim(line.substr(line.find(':') + 1)));
  }
  return "CPU";
}

/// Grows the request until it runs long enough to time. The short runs warm up caches and clocks.
void measure(backend::Backend& backend, backend::Request request, Timing& timing) {
  std::int64_t& count = request.cases[0].count;
  for (count = 16;;) {
    const auto start = std::chrono::steady_clock::now();
    backend.run(request);
    const double seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    timing.samples_per_second = static_cast<double>(count) / seconds;
    if (seconds >= kLeastSeconds) break;
    count *= static_cast<std::int64_t>(std::clamp(std::ceil(1.2 * kLeastSeconds / seconds), 2.0, 8.0));
  }
  timing.memory_bytes = backend.bytes_needed(request);
}

}  // namespace

Benchmark bench(const std::optional<Problem>& problem, const Design& design, const Options& options) {
  const model::Plant plant(problem ? *problem : api::synthetic_problem({2, 3, 100, 100, false}));
  backend::ProcessGroup alone(nullptr);
  api::Session session(plant, api::fit_unchecked(plant, model::load_dataset(plant), options), options, alone);
  const model::Locations locations =
      design.points.empty() ? backend::probe_design(session.cpu(), kProbePoints) : api::to_locations(plant, design);
  Benchmark result{session.run(), search::nominal_flops(session.plan(), session.plan().point_count(locations))};

  std::vector<std::pair<backend::Backend*, Timing>> backends = {
      {&session.cpu(),
       {"cpu",
        fmt::format("{}, {} thread(s), {}", cpu_name(), session.cpu().threads().count,
                    numeric::simd_algebra().instruction_set),
        ""}}};
  if (session.device() != nullptr) {
    backends.emplace_back(session.device(), Timing{"cuda", session.run().backend.device, ""});
  }
  for (const Sampler sampler : {Sampler::kExact, Sampler::kLowRank}) {
    if (options.sampler != Sampler::kAuto && options.sampler != sampler) continue;
    backend::Request request{{search::certificate_case(session.cpu(), locations, sampler)}};
    for (auto [backend, timing] : backends) {
      timing.sampler = sampler == Sampler::kLowRank ? "lowrank" : "exact";
      if (options.progress) {
        options.progress(
            {fmt::format("timing {} on {}", timing.sampler, timing.backend), session.plan().point_count(locations)});
      }
      for (const bool gradient : {false, true}) {
        request.gradient = timing.gradient = gradient;
        measure(*backend, request, timing);
        if (sampler == Sampler::kExact) timing.gflops = timing.samples_per_second * result.flops_per_sample / 1e9;
        result.timings.push_back(timing);
      }
    }
  }
  return result;
}

}  // namespace dsml
