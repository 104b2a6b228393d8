#include "host/search/spots.hpp"

#include <algorithm>
#include <numeric>

#include "host/worlds/passes.hpp"

namespace dsml::engine {
namespace {

constexpr int kWorstSamples = 24;

struct Trouble {
  double excess = -INFINITY;  ///< the largest h / margin
  Spots spots{};
};

double excess_at(const kernels::PlanView& plan, const Rollout& rollout, int step) {
  double excess = -INFINITY;
  for (int constraint = 0; constraint < rollout.task().constraint_count; ++constraint) {
    if (!rollout.is_checked(step, constraint)) continue;
    const double value = rollout.constraint(step, constraint) * plan.constraint_scale(rollout.task(), constraint, step);
    excess = std::max(excess, std::isfinite(value) ? value : INFINITY);
  }
  return excess;
}

Trouble examine(const Plan& plan, const Trace& trace) {
  // After the first violation a rollout is somewhere that a good design would never take it.
  std::vector<std::pair<double, int>> worst(plan.tasks.size(), {-INFINITY, 0});
  for (int task = 0; task < plan.sizes.task_count; ++task) {
    for (int step = 0; step <= trace.tasks[task].last_step() && worst[task].first <= 0; ++step) {
      worst[task] = std::max(worst[task], {excess_at(plan.view(), trace.tasks[task], step), step});
    }
    if (!trace.tasks[task].succeeded() && worst[task].first <= 0)
      worst[task] = {INFINITY, trace.tasks[task].last_step()};
  }
  Trouble trouble{std::ranges::max(worst).first};
  for (int task = 0; task < plan.sizes.task_count; ++task) {
    const auto [excess, step] = worst[task];
    if (excess <= 0 && excess < trouble.excess) continue;
    // How far back the cause lies depends on the plant, so look at several distances.
    for (const int back : {1, 2, 4, 8}) {
      if (step >= back || back == 1) trouble.spots.add(plan, trace.tasks[task], std::max(0, step - back));
    }
  }
  return trouble;
}

}  // namespace

void Spots::add(const Plan& plan, const Rollout& rollout, int step) {
  const Item visited{rollout.location(step)};
  if (!std::ranges::all_of(visited.values, kernels::is_tame)) return;
  Item asked = visited;
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const std::vector<double> own = rollout.features(step, gp);
    features[gp].insert(features[gp].end(), own.begin(), own.end());
    for (const std::vector<double>& query : rollout.queries(step, gp)) {
      if (query == own || !std::ranges::all_of(query, kernels::is_tame)) continue;
      features[gp].insert(features[gp].end(), query.begin(), query.end());
      for (int feature = 0; feature < std::ssize(query); ++feature) {
        asked.values[plan.gps[gp].coordinate[feature]] = query[feature];
      }
    }
  }
  locations.push_back(visited);
  if (asked != visited) locations.push_back(asked);
}

void Spots::add(const Spots& other) {
  for (const auto& [gp, more] : other.features) features[gp].insert(features[gp].end(), more.begin(), more.end());
  locations.insert(locations.end(), other.locations.begin(), other.locations.end());
}

Spots find_trouble(SampleSource& source, const Design& design, int samples) {
  if (const WorldPool* pool = source.worlds(); pool != nullptr) {
    const int count = std::min(pool->trained(), 2 * samples);
    const auto first = static_cast<int>(source.fresh(count).first % pool->trained());
    Spots spots{{},
                find_troubled_places(*pool, design, all_pairings(*pool, first, count, pool->trained()), kWorstSamples)};
    for (int gp = 0; gp < source.plan().sizes.gp_count; ++gp) {
      for (const Item& place : spots.locations)
        std::ranges::copy(source.plan().features(gp, place.values).row(0), std::back_inserter(spots.features[gp]));
    }
    return spots;
  }
  std::vector<Trouble> troubles(samples);
  source.trace(design, source.fresh(samples),
               [&](std::int64_t sample, const Trace& trace) { troubles[sample] = examine(source.plan(), trace); });
  // Among failures, the size of the first violation says little; keep them in their random order.
  std::ranges::stable_sort(troubles, std::greater{},
                           [](const Trouble& trouble) { return std::min(trouble.excess, 0.0); });
  Spots spots;
  for (int sample = 0; sample < std::min(samples, kWorstSamples); ++sample) spots.add(troubles[sample].spots);
  return spots;
}

}  // namespace dsml::engine
