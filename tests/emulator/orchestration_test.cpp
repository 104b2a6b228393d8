// The host's side of the CUDA back end, against an emulated device.
#include "host/backend/cuda/backend.hpp"
#include "host/studies/studies.hpp"
#include "host/studies/synthetic.hpp"
#include "tests/emulator/device.hpp"
#include "tests/support/worlds.hpp"

namespace dsml::test {
namespace {

using backend::DeviceBackend;
using backend::Request;
using Settings = EmulatedDevice::Settings;

const backend::DeviceProperties& a100() {
  static const backend::DeviceProperties properties{"A100", 108, 2048, 32, 65536, 167'936, 166'912};
  return properties;
}

std::string failure(const std::function<void()>& work) {
  try {
    work();
  } catch (const Error& error) {
    return error.what();
  }
  return "nothing was thrown";
}

class Orchestration : public testing::Test {
 protected:
  backend::Tally run(const Settings& settings) {
    device = std::make_shared<EmulatedDevice>(settings);
    return totals(DeviceBackend(engine.plan, 1, device), request);
  }

  std::unique_ptr<backend::Backend> choose(Backend choice, const Settings& settings,
                                           std::optional<backend::Workload> work = {}) {
    info = {};
    return backend::choose_device(
        cpu, {.backend = choice},
        [&](const Options& /*options*/) { return std::make_shared<EmulatedDevice>(settings); }, work, info);
  }

  Engine engine{load_case("tank", 6)};
  Request request = with_gradient({.design = engine.some_design(2), .count = 7});
  engine::Simulator cpu{engine.plan, 1, {}};
  std::shared_ptr<EmulatedDevice> device;
  RunInfo info;
};

TEST_F(Orchestration, BatchesAndPlacementChangeNothing) {
  request.cases[0].count = 139;
  const backend::Tally expected = run({.multiprocessors = 5});
  EXPECT_EQ(device->sample_launches, 1);
  EXPECT_EQ(run({}).counts(), expected.counts());
  EXPECT_EQ(device->sample_launches, 2);
  EXPECT_EQ(run({.multiprocessors = 5, .shared_bytes = 1600, .memory_bytes = 50'000}).counts(), expected.counts());
  EXPECT_GT(device->sample_launches, 2);
  EXPECT_EQ(device->allocated_bytes, 0);
}

TEST_F(Orchestration, ARoundIsOneCopyEachWayAndKernelsStayOnTheDevice) {
  const Engine paper(load_case("paper", 2));
  engine::Simulator reference(paper.plan, 1, {});
  device = std::make_shared<EmulatedDevice>(Settings{});
  DeviceBackend backend(paper.plan, 1, device);
  Request round = paper.mixed_request(3);
  backend.run(round);
  const std::int64_t with_kernels = device->uploaded_bytes;
  device->uploaded_bytes = device->uploads = device->waits = device->allocations = 0;
  for (backend::Case& own : round.cases) own.design.items.push_back({{0.3, -0.2}});
  EXPECT_EQ(backend::compare_backends(paper.plan, reference, backend, round), "");
  EXPECT_LT(device->uploaded_bytes, with_kernels / 20);
  EXPECT_EQ(device->uploads, 1);
  EXPECT_EQ(device->waits, 1);
  EXPECT_EQ(device->allocations, 0);
}

TEST_F(Orchestration, KernelsThatNoLongerFitMakeWayForNewOnes) {
  device = std::make_shared<EmulatedDevice>(Settings{.memory_bytes = 400'000});
  DeviceBackend backend(engine.plan, 1, device);
  for (int round = 0; round < 6; ++round) {
    EXPECT_EQ(backend::compare_backends(engine.plan, cpu, backend, engine.mixed_request(5)), "");
  }
}

TEST_F(Orchestration, WorldsStayOnTheDeviceAndGiveTheCpusResults) {
  device = std::make_shared<EmulatedDevice>(Settings{});
  DeviceBackend backend(engine.plan, 1, device);
  EXPECT_TRUE(rolls_out_as_the_cpu(engine, backend));
  const auto pool = make_pool(engine, cpu, backend);
  const engine::Pairings pairings = all_pairings(*pool, 0, 40, pool->size());
  const std::vector<engine::Trial> trials(3, {engine.some_design(2), &pairings});
  pass_over_tables(*pool, trials, true);
  device->uploaded_bytes = device->launches = 0;
  pass_over_tables(*pool, trials, true);
  EXPECT_EQ(device->launches, 1);
  EXPECT_LT(device->uploaded_bytes, std::ssize(pool->tables()->gps[0].draws));
}

TEST_F(Orchestration, ASlowLaunchMakesTheNextOnesShorter) {
  request.cases[0].count = 300;
  const backend::Tally expected = run({});
  const int estimated = device->launched_samples.at(0);
  EXPECT_EQ(run({.seconds_a_sample = 0.01}).counts(), expected.counts());
  EXPECT_EQ(device->launched_samples.at(0), estimated);
  EXPECT_GT(estimated * 0.01, 1);
  EXPECT_LE(device->launched_samples.at(1) * 0.01, 0.5);
}

TEST_F(Orchestration, TheDesignMayChangeItsSize) {
  DeviceBackend backend(engine.plan, 1, std::make_shared<EmulatedDevice>(Settings{}));
  for (const int points : {33, 0, 1}) {
    EXPECT_EQ(backend::compare_backends(engine.plan, cpu, backend,
                                        {{{.design = engine.some_design(points), .count = 2}}, points == 1}),
              "");
  }
}

TEST_F(Orchestration, EveryFailedAllocationOrLaunchIsReportedAndLeaksNothing) {
  run({});
  const int allocations = device->allocations;
  const int launches = device->launches;
  for (int call = 0; call < allocations; ++call) {
    EXPECT_TRUE(contains(failure([&] { run({.failing_allocation = call}); }), "more bytes are needed"));
    EXPECT_EQ(device->allocated_bytes, 0);
  }
  for (int call = 0; call < launches; ++call) {
    EXPECT_TRUE(contains(failure([&] { run({.failing_launch = call}); }), "launch failed"));
    EXPECT_EQ(device->allocated_bytes, 0);
  }
}

TEST_F(Orchestration, AFailedFactorisationIsTriedAgainWithJitter) {
  EXPECT_NEAR(run({.failing_factorisation = 0}).loss(), totals(cpu, request).loss(), 1e-7);
  EXPECT_EQ(device->factorisations, 2);
}

TEST_F(Orchestration, TheEmulatorRefusesMixedUpPointers) {
  EmulatedDevice emulated({});
  backend::DeviceBuffer buffer(emulated);
  auto* memory = buffer.reserve<double>(1);
  double host = 0;
  EXPECT_EQ(failure([&] { emulated.upload(memory, 8, &host); }), "not device memory");
  EXPECT_EQ(failure([&] { emulated.download(memory, 8, memory); }), "not host memory");
  EXPECT_EQ(failure([&] { emulated.run_samples({1, 32, 0}, {.job = {.plan = engine.plan.view()}}, nullptr); }),
            "not device memory");
  EXPECT_DEATH(*static_cast<volatile double*>(memory) = 1, "");
}

TEST_F(Orchestration, ASoundDeviceIsChosen) {
  EXPECT_NE(choose(Backend::kAuto, {}), nullptr);
  EXPECT_EQ(info.backend.used, "cuda");
  EXPECT_TRUE(info.warnings.empty());
}

TEST_F(Orchestration, AFaultyDeviceMakesAutoFallBackAndCudaFail) {
  const std::vector<std::pair<Settings, std::string>> faults = {{{.solve_error = 1e-3}, "disagrees with the CPU"},
                                                                {{.failing_launch = 2}, "launch failed"},
                                                                {{.memory_bytes = 12'000}, " bytes"},
                                                                {{.is_busy = true}, "busy"}};
  for (const auto& fault : faults) {
    EXPECT_EQ(choose(Backend::kAuto, fault.first), nullptr);
    EXPECT_EQ(info.backend.used, "cpu");
    EXPECT_TRUE(contains(info.warnings.at(0), fault.second));
    EXPECT_TRUE(contains(failure([&] { choose(Backend::kCuda, fault.first); }), fault.second));
  }
}

TEST_F(Orchestration, AutoTakesTheGpuOnlyWhereItIsFaster) {
  const backend::Workload large{1e5, 1, 5e7};
  EXPECT_NE(choose(Backend::kAuto, {}, large), nullptr);
  EXPECT_EQ(choose(Backend::kAuto, {.flops = 3e10}, large), nullptr);
  // Too little to be worth the start, and then one long sample.
  for (const backend::Workload work : {backend::Workload{1e4, 1, 1e5}, {1, 1, 1e12}}) {
    EXPECT_EQ(choose(Backend::kAuto, {.is_busy = true}, work), nullptr);
    EXPECT_TRUE(contains(info.backend.reason, "likely to finish"));
    EXPECT_TRUE(info.warnings.empty());
    EXPECT_NE(choose(Backend::kCuda, {}, work), nullptr);
  }
}

TEST(StartUpCheck, TakesThePathsOfTheWholePlanWithEachSamplerThatMayRun) {
  const Engine engine(engine::synthetic_problem({2, 2, 3000, 5, false}));
  const engine::Simulator cpu(engine.plan, 1, {});
  for (const Sampler sampler : {Sampler::kExact, Sampler::kAuto}) {
    const auto device = std::make_shared<EmulatedDevice>(Settings{});
    EXPECT_EQ(backend::probe_device(cpu, sampler, device), "");
    ASSERT_EQ(device->shapes.size(), sampler == Sampler::kExact ? 1U : 2U);
    EXPECT_EQ(device->shapes[0].second.lanes, kernels::kMaxLanes);
    EXPECT_FALSE(device->shapes[0].second.parts.columns);
    EXPECT_EQ(device->shapes.back().first == kernels::Method::kLowRank, sampler == Sampler::kAuto);
  }
}

TEST(SelfTest, FailsADeviceThatCannotBeOpened) {
  const SelfTest result = engine::run_selftest(load_case("one_step"), {}, [](const Options& /*options*/) {
    return std::make_shared<EmulatedDevice>(Settings{.is_busy = true});
  });
  EXPECT_FALSE(result.passed);
  EXPECT_TRUE(contains(result.checks.at(0).detail, "busy"));
}

TEST(SelfTest, PassesASoundDeviceAndFailsAFaultyOne) {
  for (const double error : {0.0, 1e-3}) {
    const SelfTest result = engine::run_selftest(
        engine::synthetic_problem({2, 2, 4, 9, true}), {.samples = 3},
        [&](const Options& /*options*/) { return std::make_shared<EmulatedDevice>(Settings{.solve_error = error}); });
    EXPECT_EQ(result.passed, error == 0) << to_text(result);
    EXPECT_EQ(std::ranges::count(result.checks, "skipped", &SelfCheck::outcome), 0);
  }
}

TEST(LaunchPlan, FitsTwoBlocksOfThePapersCaseOnAnSm80) {
  const Engine engine(load_case("paper"));
  const backend::LaunchPlan plan = plan_launch(
      lay_out_job(engine.plan, with_gradient({.design = engine.some_design(5)}), 1), 100'000, a100(), {40LL << 30, 0});
  EXPECT_GE(plan.blocks_per_multiprocessor, 2);
  EXPECT_TRUE(plan.parts.columns && plan.parts.near);
  EXPECT_EQ(plan.launch.blocks, 108 * plan.blocks_per_multiprocessor);
  std::cout << plan.launch.lanes << " lanes, " << plan.launch.shared_bytes << " bytes shared, " << plan.bytes
            << " bytes in all\n";
}

TEST(LaunchPlan, KeepsLaunchesShortUnderAWatchdog) {
  const Engine engine(load_case("paper"));
  const backend::JobLayout shape = backend::lay_out_job(engine.plan, plain({}), 1);
  backend::DeviceProperties watched = a100();
  watched.has_watchdog = true;
  EXPECT_LT(5 * plan_launch(shape, 1'000'000, watched, {40LL << 30, 0}).pace.estimated,
            plan_launch(shape, 1'000'000, a100(), {40LL << 30, 0}).pace.estimated);
  const Engine longer(engine::synthetic_problem({2, 3, 3000, 10, false}));
  EXPECT_TRUE(contains(
      failure([&] { plan_launch(lay_out_job(longer.plan, plain({}), 1), 1, watched, {40LL << 30, 0}); }), "watchdog"));
}

TEST(LaunchPlan, CountsTheWorkOfNetworks) {
  const auto launched = [](int width) {
    Problem problem = load_case("tank");
    const auto layer = [](int rows, int columns) { return Layer{std::vector(rows, std::vector(columns, 0.01))}; };
    problem.networks.push_back({.name = "policy", .layers = {layer(width, 1), layer(width, width), layer(1, width)}});
    problem.tasks[0].control.begin()->second = "policy(" + problem.states[0].name + ")";
    const Engine engine(problem);
    return plan_launch(lay_out_job(engine.plan, plain({}), 1), 1'000'000, a100(), {40LL << 30, 0}).pace.estimated;
  };
  EXPECT_LT(8 * launched(256), launched(2));
}

TEST(LaunchPlan, AdaptsToLongHorizonsAndNamesTheBytesItLacks) {
  const Engine engine(engine::synthetic_problem({2, 3, 3000, 10, false}));
  const backend::JobLayout shape = backend::lay_out_job(engine.plan, plain({}), 1);
  const backend::LaunchPlan plan = plan_launch(shape, 1000, a100(), {8LL << 30, 0});
  EXPECT_FALSE(plan.parts.columns);
  EXPECT_LT(plan.bytes, 8LL << 30);
  EXPECT_GT(plan.launch.blocks, 4);
  const std::string message = failure([&] { plan_launch(shape, 1000, a100(), {100 << 20, 0}); });
  ASSERT_TRUE(contains(message, "the problem needs "));
  EXPECT_EQ(plan_launch(shape, 1000, a100(), {std::stoll(message.substr(18)) + 2, 0}).launch.blocks, 1);
}

}  // namespace
}  // namespace dsml::test
