// Frozen worlds, against exact samples and against their own differences.
#include "tests/support/worlds.hpp"

#include "host/search/region.hpp"

namespace dsml::test {
namespace {

TEST(Worlds, SucceedAsOftenAsExactSamples) {
  constexpr int kCount = 4000;
  for (const Problem& problem : {load_case("one_step"), load_case("drift"), load_case("tank"), load_case("cautious"),
                                 load_case("pilots"), load_case("paper", 20)}) {
    const Engine engine(problem);
    engine::Simulator cpu(engine.plan, 1, {2});
    const auto pool = make_pool(engine, cpu, cpu, 0.01);
    const engine::Design design = engine.some_design(2);
    const backend::Tally exact = totals(cpu, plain({.design = design, .count = kCount}));
    const backend::Tally frozen = tally_worlds(*pool, {design}, all_pairings(*pool, 0, kCount, pool->size()))[0];
    for (int task = 0; task < engine.plan.sizes.task_count; ++task) {
      const double share = std::midpoint(exact.task_probability(task), frozen.task_probability(task));
      EXPECT_NEAR(frozen.task_probability(task), exact.task_probability(task),
                  4 * std::sqrt(2 * share * (1 - share) / kCount))
          << problem.file << ", task " << task;
    }
  }
}

TEST(Worlds, GiveTheSlopesOfTheirOwnLoss) {
  constexpr double kShift = 0.01;
  for (const char* name : {"one_step", "tank", "cautious", "pilots"}) {
    const Engine engine(load_case(name));
    engine::Simulator cpu(engine.plan, 1, {});
    const auto pool = make_pool(engine, cpu, cpu);
    const engine::Pairings pairings = all_pairings(*pool, 0, 200, pool->size());
    const engine::Design design = engine.some_design(2);
    const std::vector<double> slopes = pass_over_tables(*pool, {{design, &pairings}}, true)[0].gradient;
    const std::vector<double>& scales = engine.plan.coordinate_scales;
    double squared = 0;
    double missed = 0;
    for (std::size_t slot = 0; slot < slopes.size(); ++slot) {
      std::vector<engine::Trial> moved(2, {design, &pairings});
      for (const int side : {0, 1}) {
        moved[side].design.items[slot / scales.size()].values[slot % scales.size()] +=
            (side - 0.5) * kShift * scales[slot % scales.size()];
      }
      const std::vector<engine::Pass> ends = pass_over_tables(*pool, moved, false);
      squared += slopes[slot] * slopes[slot];
      missed += std::pow(((ends[1].loss - ends[0].loss) / kShift) - slopes[slot], 2);
    }
    EXPECT_LT(std::sqrt(missed), 0.1 * std::sqrt(squared)) << name;
  }
}

TEST(Worlds, GiveTheSameBitsOnAnyThreads) {
  const Engine engine(load_case("paper", 10));
  std::vector<engine::Pass> passes;
  for (const int threads : {1, 3}) {
    engine::Simulator cpu(engine.plan, 1, {threads});
    const auto pool = make_pool(engine, cpu, cpu);
    const engine::Pairings pairings = all_pairings(*pool, 0, 150, pool->size());
    passes.push_back(pass_over_tables(*pool, {{engine.some_design(3), &pairings}}, true)[0]);
  }
  EXPECT_EQ(passes[0].losses, passes[1].losses);
  EXPECT_EQ(passes[0].gradient, passes[1].gradient);
}

TEST(Worlds, ShrinkToTheirBudgetAndThenGiveWay) {
  const Engine engine(load_case("one_step"));
  engine::Simulator cpu(engine.plan, 1, {});
  const engine::PoolOrder order{1e-3, engine::Region(engine.plant, engine.plan.coordinate_scales).reach()};
  const auto pool_within = [&](double bytes) {
    return engine::WorldPool::make({.backend = cpu, .pilot = cpu, .choice = Sampler::kAuto, .pool_bytes = bytes},
                                   order);
  };
  const auto whole = pool_within(1e9);
  const double bytes = 4.0 * static_cast<double>(whole->tables()->gps[0].draws.size());
  const auto half = pool_within(bytes / 2);
  EXPECT_NEAR(half->size(), 0.45 * whole->size(), 0.05 * whole->size());
  EXPECT_EQ(pool_within(bytes / 20), nullptr);
}

TEST(Worlds, PickedByTheirLossStandForAll) {
  engine::Pairings all;
  std::vector<double> losses;
  numeric::Random random(1, 0);
  for (std::uint64_t world = 0; world < 5000; ++world) {
    all.push_back({0, world, 1, 1.0 / 5000});
    losses.push_back(std::exp(3 * random.normal()));
  }
  const engine::Pairings picked = pick_telling(all, losses, 200);
  double loss = 0;
  for (const engine::Pairing& pairing : picked) loss += pairing.weight * losses[pairing.world];
  EXPECT_LE(picked.size(), 200U);
  EXPECT_NEAR(loss, numeric::mean(losses), 0.05 * numeric::mean(losses));
}

}  // namespace
}  // namespace dsml::test
