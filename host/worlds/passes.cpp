#include "host/worlds/passes.hpp"

#include <numeric>

#include "host/worlds/lanes.hpp"

namespace dsml::engine {
namespace {

/// A chaotic rollout has a huge gradient that says nothing about the others.
constexpr double kLongestGradient = 30;
/// A design that moves can break a pairing that was safe, so each counts as having this share of the mean loss too.
constexpr double kEvenShare = 0.2;

/// Calls `visit(rollouts, lane, index)` for each pairing, once its batch has run.
template <class Visit>
void for_each_batch(const WorldPool& pool, const Design& design, const std::vector<Pairing>& pairings, bool records,
                    const Visit& visit) {
  std::vector<DesignTables> tables;
  tables.reserve(pool.plan().gps.size());
  for (int gp = 0; gp < pool.plan().sizes.gp_count; ++gp) tables.emplace_back(pool, gp, design.points(), records);
  std::vector<int> firsts;
  for (int index = 0; index < std::ssize(pairings); ++index) {
    if (index == 0 || index - firsts.back() == kWorldLanes || pairings[index].task != pairings[index - 1].task)
      firsts.push_back(index);
  }
  firsts.push_back(static_cast<int>(pairings.size()));
  std::vector<std::optional<LaneRollouts>> workers(pool.threads().count);
  pool.threads().for_each(std::ssize(firsts) - 1, [&](std::int64_t batch, int worker) {
    std::optional<LaneRollouts>& own = workers[worker];
    LaneRollouts& rollouts = own ? *own : own.emplace(pool, tables, records);
    std::vector<int> worlds;
    for (int index = firsts[batch]; index < firsts[batch + 1]; ++index) worlds.push_back(pairings[index].world);
    rollouts.run(pairings[firsts[batch]].task, worlds);
    for (int lane = 0; lane < std::ssize(worlds); ++lane) visit(rollouts, lane, firsts[batch] + lane);
  });
}

}  // namespace

std::vector<Pairing> all_pairings(const WorldPool& pool, int first, int count, int end) {
  std::vector<Pairing> pairings;
  for (int task = 0; task < pool.plan().sizes.task_count; ++task) {
    for (int index = 0; index < count; ++index) pairings.push_back({task, (first + index) % end, 1.0 / count});
  }
  return pairings;
}

Pass run_pass(const WorldPool& pool, const Design& design, const std::vector<Pairing>& pairings, Wish wish) {
  const Plan& plan = pool.plan();
  const int size = wish == Wish::kGradient ? design.size() * plan.sizes.coordinate_count : 0;
  Pass pass{std::vector<double>(pairings.size()), 0, std::vector<double>(size),
            std::vector<std::vector<bool>>(wish == Wish::kLosses ? 0 : pairings.size())};
  Matrix gradients(size, static_cast<int>(pairings.size()));
  for_each_batch(pool, design, pairings, size > 0, [&](LaneRollouts& rollouts, int lane, int index) {
    pass.losses[index] = rollouts.loss(lane);
    if (size > 0) rollouts.add_gradient(lane, 1, gradients.column(index));
    for (int constraint = 0; wish != Wish::kLosses && constraint < plan.tasks[pairings[index].task].constraint_count;
         ++constraint)
      pass.holds[index].push_back(rollouts.holds(lane, constraint));
  });
  for (int index = 0; index < std::ssize(pairings); ++index) {
    pass.loss += pairings[index].weight * pass.losses[index];
    const std::span<double> own = gradients.column(index);
    for (int slot = 0; slot < size; ++slot) own[slot] *= plan.coordinate_scales[slot % plan.sizes.coordinate_count];
    const double norm = std::sqrt(std::inner_product(own.begin(), own.end(), own.begin(), 0.0));
    for (int slot = 0; slot < size && kernels::is_tame(norm); ++slot)
      pass.gradient[slot] += pairings[index].weight * own[slot] / std::max(1.0, norm / kLongestGradient);
  }
  return pass;
}

Tally tally_worlds(const WorldPool& pool, const Design& design, const std::vector<Pairing>& pairings,
                   bool with_gradient) {
  using Slots = kernels::TallySlots;
  const Plan& plan = pool.plan();
  const Pass pass = run_pass(pool, design, pairings, with_gradient ? Wish::kGradient : Wish::kOutcomes);
  Tally tally(plan, design, with_gradient);
  kernels::Count* counts = tally.counts().data();
  const Slots slots{plan.sizes.task_count, plan.sizes.constraint_count};
  const int worlds = static_cast<int>(pairings.size()) / plan.sizes.task_count;
  for (int world = 0; world < worlds; ++world) {
    bool all = true;
    for (int task = 0; task < plan.sizes.task_count; ++task) {
      const std::vector<bool>& holds = pass.holds[(task * worlds) + world];
      for (int place = 0; place < std::ssize(holds); ++place)
        counts[slots.constraint(plan.tasks[task].first_constraint + place)] += holds[place] ? 1 : 0;
      const bool succeeds = std::ranges::count(holds, false) == 0;
      counts[Slots::kTasks + task] += succeeds ? 1 : 0;
      all = all && succeeds;
    }
    counts[Slots::kSuccesses] += all ? 1 : 0;
  }
  counts[Slots::kSamples] = worlds;
  kernels::add_real(counts + Slots::kLoss, pass.loss * worlds);
  for (int slot = 0; slot < std::ssize(pass.gradient); ++slot)
    kernels::add_real(counts + slots.gradient(slot), pass.gradient[slot] * worlds);
  return tally;
}

std::vector<Pairing> pick_telling(const std::vector<Pairing>& pairings, const std::vector<double>& losses, int count) {
  const double mean = numeric::mean(losses);
  const double total = (1 + kEvenShare) * mean * static_cast<double>(losses.size());
  std::vector<Pairing> picked;
  double owed = 0.5;
  for (std::size_t index = 0; index < pairings.size() && total > 0; ++index) {
    const double chance = std::min(1.0, count * (losses[index] + (kEvenShare * mean)) / total);
    owed += chance;
    if (owed < 1) continue;
    owed -= 1;
    picked.emplace_back(pairings[index]).weight /= chance;
  }
  return picked;
}

std::vector<Item> find_troubled_places(const WorldPool& pool, const Design& design,
                                       const std::vector<Pairing>& pairings, int count) {
  const Pass pass = run_pass(pool, design, pairings, Wish::kOutcomes);
  std::vector<int> order = numeric::indices(static_cast<int>(pairings.size()));
  // Among failures, the size of the violation says little. They keep the order of their worlds.
  std::ranges::stable_sort(order, {}, [&](int index) {
    return std::ranges::count(pass.holds[index], false) > 0 ? std::pair{0, 1.0 * pairings[index].world}
                                                            : std::pair{1, -pass.losses[index]};
  });
  order.resize(std::min<std::size_t>(count, order.size()));
  std::ranges::sort(order);
  std::vector<Pairing> worst(order.size());
  std::ranges::transform(order, worst.begin(), [&](int index) { return pairings[index]; });
  std::vector<std::vector<Item>> each(worst.size());
  for_each_batch(pool, design, worst, true,
                 [&](const LaneRollouts& rollouts, int lane, int index) { each[index] = rollouts.trouble(lane); });
  std::vector<Item> places;
  for (const std::vector<Item>& own : each) places.insert(places.end(), own.begin(), own.end());
  return places;
}

}  // namespace dsml::engine
