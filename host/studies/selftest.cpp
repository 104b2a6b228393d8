
#include <fmt/format.h>

#include "host/backend/cuda/backend.hpp"
#include "host/studies/studies.hpp"

#include "host/studies/synthetic.hpp"

namespace dsml::engine {
namespace {

constexpr int kPoints = 3;
constexpr int kKernels = 3;
/// A prime, so that no block count divides it.
constexpr std::int64_t kMostSamples = 1009;
constexpr double kAffordableCost = 4e9;
constexpr double kDeviations = 5;

class SelfTester {
 public:
  SelfTester(const Options& options, const backend::DeviceOpener& open) : options_(options) {
    make_threads(options);
    options_.backend = Backend::kCpu;
    result_.run = {options.seed, {backend::name_of(options.backend), "cpu", "as requested"}};
    if (options.backend == Backend::kCpu) return;
    try {
      const std::shared_ptr<backend::Device> device = open(options);
      const std::string name = device->properties().name;
      device->start();
      device_ = device;
      result_.run.backend = {result_.run.backend.requested, "cuda", "a device was found", name};
    } catch (const Error& error) {
      if (options.backend == Backend::kCuda) throw Error(fmt::format("cannot use the CUDA back end: {}", error.what()));
      result_.run.backend.reason = error.what();
      if (backend::is_gpu_fault(error, options)) record("opening the GPU", error.what());
    }
  }

  void test(const std::string& name, const Problem& problem) {
    if (options_.progress) options_.progress({"checking " + name, kPoints});
    const Plant plant(problem);
    const SharedPosterior fitted = infer(plant, options_, Scrutiny::kNone);
    ProcessGroup alone(nullptr);
    Session session(plant, fitted, options_, alone);
    const Design design = backend::probe_design(session.simulator(), kPoints);
    const auto affordable = static_cast<std::int64_t>(kAffordableCost / session.sampling().sample_cost(design.sizes()));
    const std::int64_t count = std::min({options_.samples, kMostSamples, std::max<std::int64_t>(8, affordable)});
    backend::Request exact{{{.design = design, .count = count}}, true};
    if (fitted->plants.varies()) {
      exact.cases = split_into_groups(exact.cases[0], 0, static_cast<int>((count + kKernels - 1) / kKernels));
      const auto drawn =
          KernelStream(fitted->plants, kernels::Stream::kPilot).draw(0, kKernels, session.simulator().threads());
      for (std::size_t place = 0; place < exact.cases.size(); ++place) exact.cases[place].plant = drawn[place];
    }
    backend::Request low_rank = exact;
    for (backend::Case& own : low_rank.cases)
      own.basis = build_basis(session.simulator(), design, {.plant = own.plant});

    const backend::Tally tally = total(session.simulator().run(exact));
    Simulator other(session.plan(), options_.seed, {session.simulator().threads().count + 1});
    record(name + ": CPU, with one more thread",
           total(other.run(exact)).counts() == tally.counts() ? "" : "the totals differ");
    const double probability = total(session.simulator().run(low_rank)).probability();
    const double pooled = (probability + tally.probability()) / 2;
    const bool is_close = std::fabs(probability - tally.probability()) <=
                          kDeviations * std::sqrt(2 * pooled * (1 - pooled) / static_cast<double>(count));
    record(name + ": CPU, low-rank against exact",
           is_close ? "" : fmt::format("{:.4f} against {:.4f}", probability, tally.probability()));

    compare(name + ": CUDA against CPU, exact", session, exact);
    compare(name + ": CUDA against CPU, low-rank", session, low_rank);
    if (!problem.file.empty() ||
        !std::ranges::all_of(problem.states, [](const State& state) { return state.truth.has_value(); }))
      return;
    Session truth(plant, fitted, options_, alone, Use::kEvaluation, Dynamics::kTruth, design.sizes().points > 0);
    compare(name + ": CUDA against CPU, on the truth", truth, {{{.design = design, .count = count}}});
  }

  [[nodiscard]] const SelfTest& result() const { return result_; }

 private:
  void record(const std::string& name, const std::string& difference) {
    result_.checks.push_back({name, difference.empty() ? "passed" : "failed", difference});
    result_.passed = result_.passed && difference.empty();
  }

  void compare(const std::string& name, Session& session, const backend::Request& request) {
    if (!device_) {
      result_.checks.push_back({name, "skipped", "no GPU is in use"});
      return;
    }
    backend::DeviceBackend candidate(session.plan(), options_.seed, device_, options_.cancelled);
    std::string difference = backend::compare_backends(session.plan(), session.simulator(), candidate, request);
    if (difference.empty()) {
      // A race in a kernel shows as two runs that differ.
      const backend::Tally first = total(candidate.run(request));
      if (total(candidate.run(request)).counts() != first.counts()) difference = "two runs on the device differ";
    }
    record(name, difference);
  }

  Options options_;
  std::shared_ptr<backend::Device> device_;
  SelfTest result_;
};

}  // namespace

SelfTest run_selftest(const std::optional<Problem>& problem, const Options& options,
                      const backend::DeviceOpener& open) {
  SelfTester tester(options, open);
  if (problem) {
    tester.test("problem", *problem);
    return tester.result();
  }
  Problem unsettled = synthetic_problem({2, 2, 9, 35, false});
  unsettled.states[0].gp = Gp{{"x1", "x2"}};
  tester.test("plausible kernels", unsettled);
  tester.test("no data", synthetic_problem({2, 1, 3, 0, false}));
  tester.test("every kernel", synthetic_problem({4, 5, 13, 29, true}));
  tester.test("long", synthetic_problem({2, 3, 100, 61, false}));
  return tester.result();
}

}  // namespace dsml::engine
