// Runs in the CPU samplers, and the spaces that the search moves in.
#include "host/backend/cpu/run_lists.hpp"
#include "host/sampling/basis.hpp"
#include "host/search/descent.hpp"
#include "host/search/run_space.hpp"
#include "tests/support/reference.hpp"

namespace dsml::test {
namespace {

constexpr std::uint64_t kRunsSeed = 3;

void expect_states(const std::vector<backend::Rollout>& rollouts,
                   const std::vector<std::vector<std::vector<double>>>& states) {
  for (int task = 0; task < std::ssize(states); ++task) {
    ASSERT_EQ(rollouts[task].last_step() + 1, std::ssize(states[task]));
    for (int step = 0; step <= rollouts[task].last_step(); ++step) {
      for (int state = 0; state < std::ssize(states[task][step]); ++state) {
        ASSERT_NEAR(rollouts[task].variable(step, state), states[task][step][state], 1e-7) << task << " at " << step;
      }
    }
  }
}

TEST(Runs, GiveTheReferencesTrajectoriesUnderOneKernelOrTwo) {
  for (const auto& [problem, design] : problems_with_runs()) {
    const Engine engine(problem);
    for (const engine::Processes& plant : {engine::Processes{}, engine.other_kernels(1)}) {
      const backend::Case samples{.design = design, .count = 3, .plant = plant};
      engine::Simulator(engine.plan, kRunsSeed, {})
          .trace(plain(samples), [&](std::int64_t index, const backend::Trace& trace) {
            const ReferenceSample expected = reference_sample(engine, samples, kRunsSeed, index, false);
            expect_states(trace.runs, expected.run_states);
            expect_states(trace.tasks, expected.states);
          });
    }
  }
}

TEST(Runs, MatchTheReferenceFarFromTheirNominalPath) {
  Problem problem = load_case("shaker");
  problem.experiments[0].task.horizon = 20;
  const Engine engine(problem);
  const backend::Case samples{.design = engine.design({0, 0, 0}), .count = 12};
  const std::vector<double> nominal_end = backend::rehearse(engine.plan, samples.design)[0].row(20);
  int far = 0;
  const backend::Tally tally =
      engine::Simulator(engine.plan, kRunsSeed, {})
          .trace(plain(samples), [&](std::int64_t index, const backend::Trace& trace) {
            const ReferenceSample expected = reference_sample(engine, samples, kRunsSeed, index, false);
            expect_states(trace.runs, expected.run_states);
            expect_states(trace.tasks, expected.states);
            far += std::fabs(trace.runs[0].variable(20, 0) - nominal_end[0]) > 2 * engine.plan.coordinate_scales[0] ? 1
                                                                                                                    : 0;
          })[0];
  EXPECT_GE(far, 4);
  EXPECT_GT(tally.about(Question::kSafety).successes(), 0);
  EXPECT_LT(tally.about(Question::kSafety).successes(), samples.count);
  EXPECT_TRUE(matches_reference(engine, plain(samples), kRunsSeed, tally));
}

TEST(Runs, CountTheSameWithoutTheTasksAndOnAnyThreads) {
  for (const auto& [problem, design] : problems_with_runs()) {
    const Engine engine(problem);
    const backend::Tally whole =
        totals(engine::Simulator(engine.plan, kRunsSeed, {}), plain({.design = design, .count = 21}));
    engine::Simulator threaded(engine.plan, kRunsSeed, {3}, 0);
    EXPECT_EQ(totals(threaded, plain({.design = design, .count = 21})).counts(), whole.counts());
    const backend::Tally alone =
        totals(threaded, plain({.design = design, .count = 21, .question = Question::kSafety}));
    EXPECT_EQ(alone.about(Question::kSafety).counts(), whole.about(Question::kSafety).counts());
    EXPECT_EQ(alone.successes(), 0);
  }
}

class RunSearch : public testing::Test {
 protected:
  void SetUp() override { space.adapt({cpu, cpu, Sampler::kExact}); }

  Engine engine{load_case("runs")};
  engine::Simulator cpu{engine.plan, kRunsSeed, {}};
  engine::RunSpace space{engine.plant};
};

TEST_F(RunSearch, ProjectsARiskyRunOntoItsShareOfTheRisk) {
  constexpr int kSamples = 4000;
  const auto hazard = [&](const engine::Item& run) {
    return 1 - totals(cpu, plain({.design = {{run}}, .count = kSamples, .question = Question::kSafety}))
                   .about(Question::kSafety)
                   .probability();
  };
  const engine::Item risky = {{1.2, 0.2}, 0};
  const engine::Item safe = space.project(risky, {{0, 0}, 0});
  EXPECT_GT(hazard(risky), 0.3);
  EXPECT_LT(hazard(safe), 0.05);
  EXPECT_GT(hazard(safe), 0.002);
  space.set_caution(2);
  EXPECT_LT(hazard(space.retreat({{safe}}).items.at(0)), hazard(safe) / 2);
}

TEST_F(RunSearch, DescendsToALowerLoss) {
  std::uint64_t next_sample = 0;
  engine::SampleSource source({cpu, cpu, Sampler::kExact}, 0.05, &next_sample);
  const engine::Design start = engine.design({0, 0.2, -0.2});
  source.focus(start);
  const engine::Design end = engine::descend(source, space, {start}, {6, 300, 300}, source.freeze(300, 300));
  // The task needs speeds of 1.1, so a faster run teaches more.
  EXPECT_GT(end.items.at(0).values[0], start.items[0].values[0]);
  const std::vector<backend::Tally> fresh = source.run_each({start, end}, source.fresh(1000));
  EXPECT_LT(fresh[1].loss(), fresh[0].loss());
}

}  // namespace
}  // namespace dsml::test
