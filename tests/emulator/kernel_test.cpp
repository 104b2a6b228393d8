// The device's kernels, unchanged, in the block emulator.
#include <hwy/targets.h>

#include "host/backend/cuda/backend.hpp"
#include "host/sampling/basis.hpp"
#include "host/studies/agreement.hpp"
#include "host/studies/synthetic.hpp"
#include "tests/consumer/network.hpp"
#include "tests/emulator/device.hpp"
#include "tests/support/reference.hpp"

namespace dsml::test {
namespace {

using backend::DeviceBackend;
using backend::Request;

constexpr std::uint64_t kKernelSeed = 5;
constexpr std::array kOrders = {Order::kForward, Order::kBackward, Order::kShuffled};

std::shared_ptr<EmulatedDevice> emulator(int lanes, Order order) {
  return std::make_shared<EmulatedDevice>(EmulatedDevice::Settings{{order}, lanes});
}

void expect_reference_everywhere(const Problem& problem, int points) {
  const Engine engine(problem);
  const Request request = with_gradient({.design = engine.some_design(points), .first = 3, .count = 3});
  engine::Simulator cpu(engine.plan, kKernelSeed, {});
  for (const int lanes : {32, 64, 256}) {
    const backend::Tally tally =
        totals(DeviceBackend(engine.plan, kKernelSeed, emulator(lanes, Order::kForward)), request);
    EXPECT_TRUE(matches_reference(engine, request, kKernelSeed, tally)) << lanes << " lanes, " << points << " points";
    // Without a race, the order of the lanes cannot change one bit.
    for (const Order order : {Order::kBackward, Order::kShuffled}) {
      EXPECT_EQ(totals(DeviceBackend(engine.plan, kKernelSeed, emulator(lanes, order)), request).counts(),
                tally.counts())
          << lanes << " lanes";
    }
  }
}

TEST(Kernels, MatchTheReferenceAtAwkwardSizes) {
  for (const int points : {0, 1, 31, 32, 33}) expect_reference_everywhere(load_case("one_step"), points);
}
TEST(Kernels, MatchTheReferenceOnDrift) { expect_reference_everywhere(load_case("drift"), 3); }
TEST(Kernels, MatchTheReferenceOnTheTank) { expect_reference_everywhere(load_case("tank", 17), 2); }
TEST(Kernels, MatchTheReferenceWithStd) { expect_reference_everywhere(load_case("cautious"), 7); }
TEST(Kernels, MatchTheReferenceOnThePaper) { expect_reference_everywhere(load_case("paper", 9), 2); }
TEST(Kernels, MatchTheReferenceWithUnknownsAndSensors) { expect_reference_everywhere(load_case("crane"), 2); }
TEST(Kernels, MatchTheReferenceWithEveryKernel) {
  expect_reference_everywhere(engine::synthetic_problem({4, 5, 5, 23, true}), 1);
}

TEST(Kernels, MatchTheReferenceOnThePendulum) {
  if (!has_shared_data()) GTEST_SKIP() << "../shared is absent";
  expect_reference_everywhere(load_case("pendulum", 2), 1);
}

TEST(Kernels, MatchTheReferenceWithMoreTasksThanLanes) {
  const Engine engine(engine::synthetic_problem({2, 37, 1, 3, false}));
  const Request request = with_gradient({.design = engine.some_design(1), .count = 1});
  EXPECT_TRUE(
      matches_reference(engine, request, kKernelSeed,
                        totals(DeviceBackend(engine.plan, kKernelSeed, emulator(32, Order::kShuffled)), request)));
}

void expect_same_as_cpu(const Engine& engine, const Request& request, EmulatedDevice::SampleKernel kernel = nullptr) {
  engine::Simulator cpu(engine.plan, kKernelSeed, {});
  for (const Order order : kOrders) {
    DeviceBackend device(
        engine.plan, kKernelSeed,
        std::make_shared<EmulatedDevice>(EmulatedDevice::Settings{.schedule = {order}, .kernel = kernel}));
    EXPECT_EQ(backend::compare_backends(engine.plan, cpu, device, request), "");
  }
}

TEST(Kernels, LowRankMatchesTheCpuInsideAndOutsideTheBasis) {
  const Engine engine(load_case("tank"));
  engine::Simulator cpu(engine.plan, kKernelSeed, {});
  for (const int max_points : {30, 500}) {
    const Request request = with_gradient({.design = engine.some_design(2),
                                           .count = 5,
                                           .basis = engine::build_basis(cpu, {}, {.max_points = max_points})});
    EXPECT_EQ(totals(cpu, request).exact_steps() > 20, max_points == 30);
    expect_same_as_cpu(engine, request);
  }
}

TEST(Kernels, MatchTheCpuOnCasesThatDifferInDesignKernelAndSampler) {
  for (const Problem& problem :
       {load_case("one_step"), load_case("cautious"), engine::synthetic_problem({2, 2, 4, 32, true})}) {
    const Engine engine(problem);
    engine::Simulator cpu(engine.plan, kKernelSeed, {});
    Request request = engine.mixed_request(6);
    for (const int place : {1, 2, 4}) {
      request.cases[place].basis = engine::build_basis(cpu, {}, {.max_points = 10 * place});
    }
    expect_same_as_cpu(engine, request);
  }
}

// The CPU gives each low-rank sample a lane, and has its own code for that.
TEST(Kernels, LowRankMatchesTheCpusLanesWithEveryKernelAndInstructionSet) {
  Problem diverging = load_case("tank", 12);
  diverging.tasks[1].control["pump"] = "1 + 0.01*sqrt(h - 0.9)";
  for (const Problem& problem : {engine::synthetic_problem({4, 2, 5, 23, true}), load_case("cautious"),
                                 load_case("paper", 9), load_case("crane"), diverging}) {
    const Engine engine(problem);
    engine::Simulator cpu(engine.plan, kKernelSeed, {});
    DeviceBackend device(engine.plan, kKernelSeed, emulator(32, Order::kForward));
    const Request request = with_gradient(
        {.design = engine.some_design(9), .count = 9, .basis = engine::build_basis(cpu, {}, {.max_points = 60})});
    EXPECT_LT(totals(cpu, request).exact_steps(),
              totals(cpu, plain({.design = request.cases[0].design, .count = 9})).exact_steps());
    for (const auto target : hwy::SupportedAndGeneratedTargets()) {
      hwy::SetSupportedTargetsForTest(target);
      EXPECT_EQ(backend::compare_backends(engine.plan, cpu, device, request), "") << hwy::TargetName(target);
    }
    hwy::SetSupportedTargetsForTest(0);
  }
}

TEST(Kernels, MatchTheCpuWithMpcAndNetworks) {
  const Engine engine(load_case("pilots"));
  engine::Simulator cpu(engine.plan, kKernelSeed, {});
  Request request = engine.mixed_request(3);
  request.cases[1].basis = engine::build_basis(cpu, {}, {.max_points = 20});
  expect_same_as_cpu(engine, request);
  DeviceBackend wide(engine.plan, kKernelSeed, emulator(64, Order::kShuffled));
  EXPECT_EQ(
      backend::compare_backends(engine.plan, cpu, wide, with_gradient({.design = engine.some_design(3), .count = 1})),
      "");
  const auto [problem, design] = pilots_with_runs();
  expect_same_as_cpu(Engine(problem), plain({.design = design, .count = 2}));
}

TEST(Kernels, MatchTheCpuWithAFilter) {
  for (const auto& [problem, design] : problems_with_a_filter()) {
    const Engine engine(problem, WithFilter{});
    Request request{{{.design = design, .count = 2}, {.count = 1}}};
    if (!engine.plan.gps.empty()) {
      engine::Simulator cpu(engine.plan, kKernelSeed, {});
      request.cases.push_back({.design = design, .count = 1, .plant = engine.other_kernels(1)});
      request.cases.push_back(
          {.design = design, .count = 1, .basis = engine::build_basis(cpu, design, {.max_points = 20})});
    }
    expect_same_as_cpu(engine, request);
  }
}

TEST(Kernels, MatchTheReferenceAndTheCpuWithRuns) {
  for (const auto& [problem, design] : problems_with_runs()) {
    const Engine engine(problem);
    Request request = plain({.design = design, .count = 2});
    for (const int lanes : {32, 64}) {
      DeviceBackend device(engine.plan, kKernelSeed, emulator(lanes, Order::kShuffled));
      EXPECT_TRUE(matches_reference(engine, request, kKernelSeed, totals(device, request))) << lanes << " lanes";
    }
    expect_same_as_cpu(Engine(problem, engine::Dynamics::kTruth), request);
    engine::Simulator cpu(engine.plan, kKernelSeed, {});
    const engine::Design first{{design.items[0]}};
    request.cases.push_back({.design = first, .count = 2, .plant = engine.other_kernels(1)});
    request.cases.push_back({.count = 1});
    request.cases.push_back({.design = design, .count = 1, .question = Question::kSafety});
    request.cases.push_back(
        {.design = design, .count = 2, .basis = engine::build_basis(cpu, design, {.max_points = 20})});
    expect_same_as_cpu(engine, request);
  }
}

TEST(Kernels, MatchTheCpuOnTheTruth) {
  for (const char* name : {"paper", "crane"}) {
    const Engine engine(load_case(name, 20), engine::Dynamics::kTruth);
    expect_same_as_cpu(engine, plain({.design = engine.some_design(3), .count = 5}));
  }
}

TEST(Kernels, MatchTheCpuWhenRolloutsDivergeOrThereIsNoGp) {
  Problem problem = load_case("tank");
  problem.tasks[1].control["pump"] = "1 + 0.01*sqrt(h - 0.9)";
  const Engine engine(problem);
  const Request request = with_gradient({.design = engine.some_design(2), .count = 6});
  EXPECT_GT(totals(engine::Simulator(engine.plan, kKernelSeed, {}), request).diverged(), 0);
  expect_same_as_cpu(engine, request);
  expect_same_as_cpu(Engine({.states = {{"x", "x", 0.3}}, .tasks = {{"walk", 5, {{"x", {}}}, {}, {"abs(x) <= 1"}}}}),
                     plain({.count = 9}));
}

TEST(Kernels, RunTheConsumersNetworkAsTheSameExpressionWould) {
  const Engine engine(consumer::network_problem());
  const Request request = with_gradient({.design = engine.some_design(2), .count = 4});
  expect_same_as_cpu(engine, request, run_either_sampler<detail::PackCalls<consumer::Network, consumer::Plant>>);
  EXPECT_TRUE(matches_reference(Engine(consumer::network_problem_as_text()), request, kKernelSeed,
                                totals(engine::Simulator(engine.plan, kKernelSeed, {}), request)));
}

TEST(Kernels, AnExactSampleOfThePapersCasePassesFewBarriers) {
  const Engine engine(load_case("paper"));
  const auto device = emulator(0, Order::kForward);
  totals(DeviceBackend(engine.plan, kKernelSeed, device), plain({.design = engine.some_design(5), .count = 1}));
  EXPECT_GT(device->barriers, 1000);
  EXPECT_LE(device->barriers, 8000);
}

TEST(Emulator, CatchesEveryMissingBarrierOfTheSolve) {
  constexpr int kRows = 45;
  std::vector<double> entries(kernels::factor_size(kRows));
  for (std::size_t index = 0; index < entries.size(); ++index) entries[index] = 0.1 * std::sin(index);
  std::vector<double> pivots(kRows, 0.5);
  int barriers = 0;
  const auto solve = [&](Schedule schedule) {
    std::vector<double> columns(std::size_t{2} * kRows, 1.0);
    std::vector<double> last(64);
    barriers = run_grid({1, 64, 8 * kernels::algebra_scratch_size(64)}, schedule, [&](const EmulatedBlock& block) {
      kernels::BlockAlgebra<EmulatedBlock, kernels::NoCalls>(block, block.shared())
          .solve({entries.data(), nullptr, pivots.data(), 64}, 0, kRows, {columns.data(), kRows, 2});
      last[block.rank()] = columns[kRows - 1];
    });
    columns.insert(columns.end(), last.begin(), last.end());
    return columns;
  };
  const std::vector<double> expected = solve({});
  ASSERT_EQ(barriers, 3);
  for (int dropped = 0; dropped < barriers; ++dropped) {
    EXPECT_TRUE(std::ranges::any_of(kOrders, [&](Order order) { return solve({order, dropped}) != expected; }))
        << "barrier " << dropped;
  }
}

}  // namespace
}  // namespace dsml::test
