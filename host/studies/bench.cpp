#include <fmt/format.h>

#include <chrono>
#include <fstream>
#include <utility>

#include "host/certify/reported_samples.hpp"
#include "host/io/text.hpp"
#include "host/numeric/simd.hpp"
#include "host/studies/studies.hpp"

namespace dsml::engine {
namespace {

constexpr double kLeastSeconds = 0.5;
constexpr int kProbePoints = 5;
constexpr int kTimedKernels = 16;
constexpr double kSelectSeconds = 120;

std::string cpu_name() {
  std::ifstream info("/proc/cpuinfo");
  for (std::string line; std::getline(info, line);) {
    if (line.starts_with("model name")) return std::string(io::trim(line.substr(line.find(':') + 1)));
  }
  return "CPU";
}

double seconds_since(std::chrono::steady_clock::time_point start) {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

/// Grows the request until it runs long enough to time. The short runs warm up caches and clocks.
/// Kernels are drawn and bases built outside the clock, and go round once there are enough.
void measure(backend::Backend& backend, const std::vector<backend::Case>& groups, Timing& timing) {
  backend::Request request{.gradient = timing.gradient};
  for (std::int64_t count = 16;;) {
    request.cases =
        groups.size() == 1 ? groups : split_into_groups({.count = count}, 0, static_cast<int>(groups[0].count));
    if (groups.size() == 1) request.cases[0].count = count;
    for (std::size_t index = 0; index < request.cases.size(); ++index) {
      const backend::Case& source = groups[index % groups.size()];
      request.cases[index] = {source.design, request.cases[index].first, request.cases[index].count, source.basis,
                              source.plant};
    }
    const auto start = std::chrono::steady_clock::now();
    backend.run(request);
    const double seconds = seconds_since(start);
    timing.samples_per_second = static_cast<double>(count) / seconds;
    if (seconds >= kLeastSeconds) break;
    count *= static_cast<std::int64_t>(std::clamp(std::ceil(1.2 * kLeastSeconds / seconds), 2.0, 8.0));
  }
  timing.memory_bytes = backend.bytes_needed(request);
}

/// Each pass over a factor serves a group of tasks, and reads all of the sample's own rows so far.
double own_factor_bytes(const Plan& plan, const Design& design) {
  const backend::JobLayout shape = backend::lay_out_job(plan, {{{.design = design}}}, 0);
  const double own = plan.draw_count() + plan.schedule(design).draw_count;
  double entries = 0;
  for (const int shared : shape.plant_rows)
    entries += own * own * ((shared / 2.0) + (own / 6)) / shape.job.layout.group;
  return entries * sizeof(double);
}

void time_samplers(Session& session, const Design& design, const Options& options, Benchmark& result) {
  std::vector<std::pair<backend::Backend*, Timing>> backends = {
      {&session.simulator(),
       {"cpu",
        fmt::format("{}, {} thread(s), {}", cpu_name(), session.simulator().threads().count,
                    numeric::simd_algebra().instruction_set),
        ""}}};
  if (session.device() != nullptr) {
    backends.emplace_back(session.device(), Timing{"cuda", session.run().backend.device, ""});
  }
  for (const Sampler sampler : {Sampler::kExact, Sampler::kLowRank}) {
    if (options.sampler != Sampler::kAuto && options.sampler != sampler) continue;
    Sampling sampling = session.sampling();
    sampling.choice = sampler;
    const std::vector<backend::Case> groups = ReportedSamples(sampling, design, kernels::Stream::kEvaluation)
                                                  .cases(0, std::int64_t{kTimedKernels} * sampling.group_size());
    for (auto [backend, timing] : backends) {
      timing.sampler = sampler == Sampler::kLowRank ? "lowrank" : "exact";
      if (options.progress) {
        options.progress({fmt::format("timing {} on {}", timing.sampler, timing.backend), design.size()});
      }
      for (const bool gradient : {false, true}) {
        // Only points have one. That of runs is by differences, which are more samples of the other kind.
        if (gradient && session.plan().as_sampled(design).points().empty()) continue;
        timing.gradient = gradient;
        measure(*backend, groups, timing);
        if (sampler == Sampler::kExact) timing.gflops = timing.samples_per_second * result.flops_per_sample / 1e9;
        if (sampler == Sampler::kExact && backend == session.device()) {
          timing.roofline_share = timing.samples_per_second * own_factor_bytes(session.plan(), design) /
                                  session.device()->properties().bytes_per_second;
        }
        result.timings.push_back(timing);
      }
    }
  }
}

SelectTiming time_select(const Problem& problem, Options options, Backend backend) {
  options.backend = backend;
  options.communicator = nullptr;
  // A time limit would change the order of the search.
  const double limit = std::exchange(options.time_limit, std::nullopt).value_or(kSelectSeconds);
  const auto start = std::chrono::steady_clock::now();
  const std::function<bool()> cancelled = options.cancelled ? options.cancelled : [] { return false; };
  options.cancelled = [&] { return cancelled() || seconds_since(start) > limit; };
  const Selection found = select(problem, options);
  if (cancelled()) throw Cancelled();
  return {backend::name_of(backend), seconds_since(start),
          found.status == Status::kInterrupted ? Status::kLimit : found.status,
          static_cast<int>(found.design.points.size())};
}

}  // namespace

Benchmark time_back_ends(const Plant& plant, const DesignTable& table, const Options& options) {
  ProcessGroup alone(nullptr);
  Session session(plant, infer(plant, options, Scrutiny::kNone), options, alone, Use::kTiming);
  const Design design =
      table.points.empty() ? backend::probe_design(session.simulator(), kProbePoints) : Menu(plant).read(table);
  Benchmark result{session.run(), nominal_flops(session.plan(), design.sizes())};

  time_samplers(session, design, options, result);
  if (session.device() == nullptr || !plant.problem().design) return result;
  for (const Backend backend : {Backend::kCuda, Backend::kCpu}) {
    result.selections.push_back(time_select(plant.problem(), options, backend));
  }
  return result;
}

}  // namespace dsml::engine
