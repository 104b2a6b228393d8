// The CPU samplers against the dense reference, against each other and against differences.
#include <hwy/targets.h>

#include <numeric>

#include "host/numeric/statistics.hpp"
#include "host/sampling/basis.hpp"
#include "host/sampling/overstatement.hpp"
#include "host/studies/synthetic.hpp"
#include "tests/support/reference.hpp"

namespace dsml::test {
namespace {

using backend::Request;
using engine::Simulator;

constexpr std::uint64_t kSeed = 11;

void expect_same_trajectories(const Problem& problem, int points, int samples) {
  const Engine engine(problem);
  const Request request = plain({.design = engine.some_design(points), .first = 5, .count = samples});
  Simulator(engine.plan, kSeed, {}).trace(request, [&](std::int64_t index, const backend::Trace& trace) {
    const ReferenceSample expected = reference_sample(engine, request.cases[0], kSeed, index, false);
    for (int task = 0; task < std::ssize(expected.states); ++task) {
      ASSERT_EQ(trace.tasks[task].last_step() + 1, std::ssize(expected.states[task]));
      EXPECT_EQ(trace.tasks[task].succeeded(), expected.succeeded[task]);
      for (int step = 0; step <= trace.tasks[task].last_step(); ++step) {
        for (int state = 0; state < engine.plant.state_count(); ++state) {
          ASSERT_NEAR(trace.tasks[task].variable(step, state), expected.states[task][step][state], 1e-7)
              << "task " << task << ", step " << step;
        }
      }
    }
  });
}

TEST(Sampler, GivesTheReferencesTrajectories) {
  for (const char* name : {"one_step", "drift", "tank", "cautious", "valve", "crane"}) {
    for (const int points : {0, 1, 31, 33}) expect_same_trajectories(load_case(name), points, 2);
  }
  expect_same_trajectories(load_case("paper", 35), 5, 1);
  expect_same_trajectories(engine::synthetic_problem({4, 5, 9, 29, true}), 3, 1);
}

TEST(Sampler, GivesTheReferencesTrajectoriesOnThePendulum) {
  if (!has_shared_data()) GTEST_SKIP() << "../shared is absent";
  expect_same_trajectories(load_case("pendulum", 6), 2, 1);
}

TEST(Sampler, EveryInstructionSetMatchesTheReference) {
  for (const auto target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    for (const int tasks : {0, 1, 2, 3, 4}) {
      const Engine engine(tasks == 0 ? load_case("crane")
                                     : engine::synthetic_problem({tasks == 1 ? 4 : 2, tasks, 6, 27 + tasks, true}));
      const Request request = with_gradient({.design = engine.some_design(2), .count = 1});
      EXPECT_TRUE(matches_reference(engine, request, kSeed, totals(Simulator(engine.plan, kSeed, {}), request)))
          << hwy::TargetName(target);
    }
  }
  hwy::SetSupportedTargetsForTest(0);
}

TEST(Sampler, MatchesTheReferenceWhenThePlantHasAnotherKernel) {
  for (const Problem& problem :
       {load_case("one_step"), load_case("tank", 12), load_case("cautious"), load_case("valve", 9), load_case("crane"),
        load_case("paper", 4), engine::synthetic_problem({2, 2, 5, 24, true})}) {
    const Engine engine(problem);
    const Request request = engine.mixed_request(4);
    const std::vector<backend::Tally> tallies = Simulator(engine.plan, kSeed, {2}).run(request);
    for (std::size_t place = 0; place < tallies.size(); ++place) {
      EXPECT_TRUE(matches_reference(engine, request.with({request.cases[place]}), kSeed, tallies[place]))
          << problem.file << ", case " << place;
    }
  }
}

TEST(Sampler, ACasesTotalsDoNotDependOnTheOtherCases) {
  const Engine engine(load_case("tank"));
  Simulator cpu(engine.plan, kSeed, {3});
  Request request = engine.mixed_request(7);
  for (const int place : {1, 2, 5})
    request.cases[place].basis = engine::build_basis(cpu, {}, {.max_points = 9 * place});
  request.cases[4].count = 0;
  const std::vector<backend::Tally> together = cpu.run(request);
  for (std::size_t place = 0; place < together.size(); ++place) {
    EXPECT_EQ(together[place].samples(), request.cases[place].count);
    EXPECT_EQ(together[place].counts(),
              totals(Simulator(engine.plan, kSeed, {}), request.with({request.cases[place]})).counts());
  }
}

TEST(Sampler, TotalsDoNotDependOnThreadsOrSplitting) {
  const Engine engine(load_case("paper", 20));
  Request request = with_gradient({.design = engine.some_design(3), .count = 37});
  const backend::Tally whole = totals(Simulator(engine.plan, kSeed, {1}), request);
  EXPECT_EQ(totals(Simulator(engine.plan, kSeed, {7}), request).counts(), whole.counts());
  EXPECT_NE(totals(Simulator(engine.plan, kSeed + 1, {1}), request).counts(), whole.counts());

  Simulator two(engine.plan, kSeed, {2});
  request.cases[0].count = 20;
  backend::Tally parts = totals(two, request);
  request.cases[0].first = 20;
  request.cases[0].count = 17;
  parts.add(totals(two, request));
  EXPECT_EQ(parts.counts(), whole.counts());
}

/// Every kernel, mean_ away from the features, std_, unequal horizons, and rollouts that stop early.
std::vector<Problem> varied_problems() {
  Problem diverging = load_case("tank");
  diverging.tasks[1].control["pump"] = "1 + 0.01*sqrt(h - 0.9)";
  return {engine::synthetic_problem({4, 5, 9, 29, true}), load_case("cautious"), load_case("paper", 35),
          load_case("crane"), diverging};
}

/// The totals of the request's samples, each run on its own.
backend::Tally one_by_one(Simulator& cpu, const Request& request) {
  backend::Tally tally = empty_tallies(cpu.plan(), request)[0];
  for (backend::Case single = request.cases[0]; tally.samples() < request.samples(); ++single.first) {
    single.count = 1;
    tally.add(totals(cpu, request.with({single})));
  }
  return tally;
}

TEST(Tiles, ChangeNoBitOnAnyInstructionSet) {
  constexpr std::int64_t kHugeCache = 1'000'000'000;
  std::int64_t diverged = 0;
  for (const Problem& problem : varied_problems()) {
    const Engine engine(problem);
    for (const auto target : hwy::SupportedAndGeneratedTargets()) {
      hwy::SetSupportedTargetsForTest(target);
      Simulator cpu(engine.plan, kSeed, {}, kHugeCache);
      // Such a small basis leaves many steps to be drawn exactly.
      for (const auto& basis :
           {std::shared_ptr<const backend::Basis>(), engine::build_basis(cpu, {}, {.max_points = 20})}) {
        const Request request = with_gradient({.design = engine.some_design(11), .count = 13, .basis = basis});
        ASSERT_EQ(backend::choose_tile_size(backend::lay_out_job(engine.plan, request, kSeed), request.cases[0].count,
                                            1, kHugeCache),
                  backend::kBatch);
        const backend::Tally tally = totals(cpu, request);
        EXPECT_EQ(tally.counts(), one_by_one(cpu, request).counts()) << hwy::TargetName(target);
        diverged += tally.diverged();
      }
    }
    hwy::SetSupportedTargetsForTest(0);
  }
  EXPECT_GT(diverged, 0);
}

TEST(Tiles, HoldMoreSamplesOnlyWhereTheCacheGains) {
  const auto tile = [](int horizon, std::int64_t cache_bytes) {
    const Engine engine(load_case("paper", horizon));
    return backend::choose_tile_size(backend::lay_out_job(engine.plan, plain({}), kSeed, backend::own_factor_size),
                                     1000, 2, cache_bytes);
  };
  EXPECT_EQ(tile(100, 1'000'000), 1);
  EXPECT_EQ(tile(10, 1'000'000), 8);
  EXPECT_EQ(tile(10, 150'000), 1);
  EXPECT_GT(tile(10, 50'000), 3) << "the shared block overflows this one";
}

TEST(Sampler, MatchesTheReferenceWhereverThePanelsEnd) {
  for (int rows = 0; rows <= 17; ++rows) {
    expect_same_trajectories(engine::synthetic_problem({2, 1 + (rows % 4), 19, 58 + rows, false}), rows % 3, 1);
  }
}

TEST(Sampler, AFarPointLeavesTheOtherDrawsAlone) {
  const Engine engine(load_case("tank"));
  Simulator cpu(engine.plan, kSeed, {});
  EXPECT_NEAR(totals(cpu, plain({.design = engine.design({1.3, 1}), .count = 50})).loss(),
              totals(cpu, plain({.design = engine.design({1.3, 1, 1e4, 1}), .count = 50})).loss(), 1e-8);
}

/// The adjoint's mean along one direction, and central differences of the loss on the same samples.
struct Slopes {
  std::vector<double> adjoint;
  std::vector<double> differences;

  /// Batch means give the standard error.
  [[nodiscard]] bool agree(double factor) const {
    std::vector<double> gaps;
    gaps.reserve(adjoint.size());
    for (std::size_t batch = 0; batch < adjoint.size(); ++batch) {
      gaps.push_back((factor * adjoint[batch]) - differences[batch]);
    }
    return std::fabs(numeric::mean(gaps)) <=
           4 * numeric::standard_deviation(gaps) / std::sqrt(static_cast<double>(gaps.size() - 1));
  }
};

Slopes measure_slopes(const Engine& engine, const engine::Locations& design, const std::vector<double>& direction,
                      std::int64_t batch_size) {
  constexpr double kStep = 0.02;
  Simulator cpu(engine.plan, kSeed, {2});
  Slopes slopes;
  for (std::uint64_t batch = 0; batch < 20; ++batch) {
    const auto run = [&](double shift) {
      engine::Locations moved = design;
      for (std::size_t slot = 0; slot < design.size(); ++slot) {
        moved[slot] +=
            shift * direction[slot] * engine.plan.coordinate_scales[slot % engine.plan.coordinate_scales.size()];
      }
      return totals(cpu,
                    {{{.design = engine.design(moved), .first = batch * batch_size, .count = batch_size}}, shift == 0});
    };
    const std::vector<double> gradient = run(0).gradient();
    slopes.adjoint.push_back(std::inner_product(gradient.begin(), gradient.end(), direction.begin(), 0.0));
    slopes.differences.push_back((run(kStep).loss() - run(-kStep).loss()) / (2 * kStep));
  }
  return slopes;
}

void expect_right_gradient(const Problem& problem, const engine::Locations& design, std::int64_t batch_size,
                           std::size_t first_slot = 0) {
  const Engine engine(problem);
  bool catches_half = false;
  bool catches_double = false;
  for (std::size_t slot = first_slot; slot < design.size(); ++slot) {
    std::vector<double> direction(design.size());
    direction[slot] = 1;
    const Slopes slopes = measure_slopes(engine, design, direction, batch_size);
    EXPECT_TRUE(slopes.agree(1)) << "slot " << slot << ": " << numeric::mean(slopes.adjoint) << " against "
                                 << numeric::mean(slopes.differences);
    catches_half = catches_half || !slopes.agree(0.5);
    catches_double = catches_double || !slopes.agree(2);
  }
  EXPECT_TRUE(catches_half && catches_double) << "the check is too weak to notice a wrong gradient";
}

TEST(Gradient, MatchesDifferencesOnThePaper) {
  // A good design but for its last point. With few points, chaotic rollouts drown any slope in noise.
  expect_right_gradient(load_case("paper"), {-0.2, 0.91, 0.68, -0.61, 0.35, 0.93, 0, -0.07, -0.65, -0.7}, 100, 9);
}
TEST(Gradient, MatchesDifferencesOnTheTank) { expect_right_gradient(load_case("tank"), {1.3, 1, 2.6, 1.5}, 400); }
TEST(Gradient, MatchesDifferencesWithStd) { expect_right_gradient(load_case("cautious"), {0.3, 2.6}, 500); }

TEST(Gradient, MatchesDifferencesThroughAnUnknown) { expect_right_gradient(load_case("servo"), {0.9, 0.3}, 300); }
TEST(Gradient, MatchesDifferencesWithAGainAndASensor) { expect_right_gradient(load_case("valve"), {0.5, 0.3}, 500); }

TEST(Gradient, MatchesDifferencesWhereAMeasurementsNoiseDependsOnItsPlace) {
  Problem problem = load_case("one_step");
  problem.states[0].known = "u + 2*(x - 1)^3";
  problem.states[0].sensor_std = 0.2;
  problem.states[0].gp = Gp{{"x"}, {{"constant", {}, 1}}};
  expect_right_gradient(problem, {1.6}, 2000);
}

TEST(Gradient, IsFiniteForMaternExactlyOnADataPoint) {
  for (const char* kernel : {"matern32", "matern52"}) {
    Problem problem = load_case("one_step");
    problem.states[0].gp = Gp{{"x"}, {{kernel, {1}, 1}}};
    problem.data = {{.values = {{"x", {1, 0.2}}, {"u", {0, 0}}, {"x_next", {0.3, 0.1}}}}};
    const Engine engine(problem);
    const Request request = with_gradient({.design = engine.design({1, 1, 0.2}), .count = 4});
    EXPECT_TRUE(matches_reference(engine, request, kSeed, totals(Simulator(engine.plan, kSeed, {}), request)));
  }
}

TEST(LowRank, StaysRightWhenRolloutsLeaveTheBasis) {
  constexpr std::int64_t kSamples = 20'000;
  const Engine engine(load_case("tank"));
  Simulator cpu(engine.plan, kSeed, {2});
  const engine::Design design = engine.design({1.3, 1, 2.6, 1.5});
  const backend::Tally tally = totals(
      cpu, plain({.design = design, .count = kSamples, .basis = engine::build_basis(cpu, design, {.max_points = 3})}));
  EXPECT_GT(tally.exact_steps(), 30);
  EXPECT_NEAR(tally.probability(), 0.7511, 4 * std::sqrt(0.7511 * 0.2489 * ((1.0 / kSamples) + 1e-5)));
}

TEST(LowRank, ASampleWithNoRoomLeftCountsAsAFailure) {
  Problem problem = load_case("one_step");
  problem.tasks[0].horizon = backend::kMaxLowRankRows + 50;
  problem.tasks[0].control["u"] = "20*t";
  problem.tasks[0].require = {"x >= -100"};
  const Engine engine(problem);
  Simulator cpu(engine.plan, kSeed, {});
  const backend::Tally tally =
      totals(cpu, plain({.count = 1, .basis = engine::build_basis(cpu, {}, {.max_points = 1})}));
  EXPECT_EQ(tally.abandoned(), 1);
  EXPECT_EQ(tally.successes(), 0);
}

TEST(LowRank, NeglectsLittleVariance) {
  for (const char* name : {"paper", "tank"}) {
    const Engine engine(load_case(name));
    Simulator cpu(engine.plan, kSeed, {2});
    const VarianceError error = engine::measure_error(
        cpu, {.design = engine.some_design(2), .basis = engine::build_basis(cpu, engine.some_design(2), {})});
    EXPECT_GT(error.mean, 0) << name;
    EXPECT_LT(error.mean, engine::step_tolerance(engine.plan)) << name;
    EXPECT_LT(error.largest, 5 * engine::step_tolerance(engine.plan)) << name;
  }
}

}  // namespace
}  // namespace dsml::test
