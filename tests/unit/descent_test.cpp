// The search's descents, its width, and what follows a failed certificate.
#include "host/search/region.hpp"
#include "host/search/search.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

class CountingBackend : public engine::Simulator {
 public:
  using Simulator::Simulator;

  std::vector<backend::Tally> run(const backend::Request& request) override {
    cases.push_back(request.cases.size());
    samples += request.samples();
    return Simulator::run(request);
  }

  std::vector<std::size_t> cases;  ///< of each request
  std::int64_t samples = 0;
};

/// In one_step the only good place to measure is x = 1.
class Descents : public testing::Test {
 protected:
  void SetUp() override { region.adapt({counted, pilot, Sampler::kExact}); }

  engine::SearchState search(engine::SearchState state, int width) {
    const Options options;
    std::size_t rounds = 0;
    const auto keep = [&](const engine::SearchState& last) {
      state = last;
      rounds = counted.cases.size();
    };
    engine::Search({counted, pilot, Sampler::kExact, {}, width}, region, engine.plant.goal(), options, state,
                   engine::Aim::kCheapestDesign, {keep})
        .run();
    // What follows the last stage only describes the result.
    counted.cases.resize(rounds);
    return state;
  }

  Engine engine{load_case("one_step")};
  engine::Simulator pilot{engine.plan, 1, {}};
  CountingBackend counted{engine.plan, 1, {}};
  engine::Region region{engine.plant, engine.plan.coordinate_scales};
};

TEST_F(Descents, AdvanceInOneRequestAStepAndKeepTheBest) {
  std::uint64_t next_sample = 0;
  engine::SampleSource source({counted, pilot, Sampler::kExact}, 0.01, &next_sample);
  source.focus(engine.design({0}));
  const engine::Design best = engine::descend(
      source, region, {engine.design({-2}), engine.design({-1.8}), engine.design({0.4}), engine.design({-1.9})},
      {12, 200, 200, 2}, source.freeze(200, 200));
  EXPECT_NEAR(best.points().at(0), 1, 0.1);
  EXPECT_LE(counted.cases.size(), 20U);
  EXPECT_EQ(counted.cases.front(), 4U);
  EXPECT_EQ(counted.cases.back(), 1U);
}

TEST_F(Descents, AWideSearchSpendsSamplesToSaveRounds) {
  const engine::SearchState narrow = search({}, 1);
  const std::size_t rounds = std::exchange(counted.cases, {}).size();
  const std::int64_t samples = std::exchange(counted.samples, 0);
  const engine::SearchState wide = search({}, 16);
  for (const engine::SearchState& state : {narrow, wide}) {
    EXPECT_TRUE(state.certified && state.certified->success.scored.design.size() == 1);
  }
  EXPECT_LT(counted.cases.size(), rounds);
  EXPECT_LE(counted.cases.size(), 5U);
  EXPECT_GT(counted.samples, samples);
}

TEST_F(Descents, AFailedCertificateGoesOnFromTheSameNumberOfPoints) {
  const backend::Tally lucky = totals(pilot, plain({.design = engine.design({1}), .count = 1000}));
  const engine::SearchState state = search({.phase = engine::Phase::kCertify,
                                            .best = {{1, {engine.design({0.7}), lucky}}},
                                            .contenders = {{engine.design({0.7}), lucky}}},
                                           1);
  EXPECT_EQ(state.attempts, 2);
  EXPECT_EQ(state.best.size(), 1U);
  EXPECT_TRUE(state.certified && std::fabs(state.certified->success.scored.design.points().at(0) - 1) < 0.1);
}

}  // namespace
}  // namespace dsml::test
