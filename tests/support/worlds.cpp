#include "tests/support/worlds.hpp"

#include "host/search/region.hpp"

namespace dsml::test {

std::unique_ptr<engine::WorldPool> make_pool(const Engine& engine, engine::Simulator& cpu, backend::Backend& backend,
                                             double delta) {
  const engine::Region region(engine.plant, engine.plan.coordinate_scales);
  auto pool = engine::WorldPool::make({backend, cpu, Sampler::kAuto}, {delta, region.reach()});
  if (!pool) throw Error("tables do not serve " + engine.plant.problem().file);
  return pool;
}

testing::AssertionResult rolls_out_as_the_cpu(const Engine& engine, backend::Backend& other) {
  engine::Simulator cpu(engine.plan, 1, {});
  std::vector<std::vector<double>> found;
  for (backend::Backend* backend : {static_cast<backend::Backend*>(&cpu), &other}) {
    const auto pool = make_pool(engine, cpu, *backend);
    // One whole batch and part of another.
    const engine::Pairings pairings = engine::all_pairings(*pool, 0, kernels::kWorldLanes + 3, pool->size());
    const std::vector<engine::Trial> trials = {{engine.some_design(2), &pairings}, {engine.some_design(1), &pairings}};
    std::vector<double>& numbers = found.emplace_back();
    for (const engine::Pass& pass : engine::pass_over_tables(*pool, trials, true)) {
      numbers.insert(numbers.end(), pass.losses.begin(), pass.losses.end());
      numbers.insert(numbers.end(), pass.gradient.begin(), pass.gradient.end());
    }
    for (const engine::Item& place : engine::find_troubled_places(*pool, trials[0].design, pairings, 1))
      numbers.insert(numbers.end(), place.values.begin(), place.values.end());
  }
  if (found[0].size() != found[1].size()) return testing::AssertionFailure() << "the results differ in size";
  for (std::size_t index = 0; index < found[0].size(); ++index) {
    if (std::fabs(found[0][index] - found[1][index]) <= 5e-3 * (1 + std::fabs(found[0][index]))) continue;
    return testing::AssertionFailure() << "result " << index << ": " << found[1][index] << " for " << found[0][index];
  }
  return testing::AssertionSuccess();
}

}  // namespace dsml::test
