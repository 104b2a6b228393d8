#include "host/worlds/passes.hpp"

#include <numeric>

#include "host/worlds/lesson.hpp"

namespace dsml::engine {
namespace {

using kernels::Wish;

/// A chaotic rollout has a huge gradient that says nothing about the others.
constexpr double kLongestGradient = 30;
/// A design that moves can break a pairing that was safe, so each counts as having this share of the mean loss too.
constexpr double kEvenShare = 0.2;
/// Of the lessons in one request.
constexpr double kMostLessonFloats = 2e7;

/// The result of one rollout, as kernels::Wish describes it.
struct Outcomes {
  std::span<const double> all;
  int most_constraints;

  [[nodiscard]] double loss() const { return all[0]; }
  [[nodiscard]] bool holds(int constraint) const { return all[1 + constraint] <= 0; }
  [[nodiscard]] bool succeeds() const {
    return std::ranges::all_of(all.subspan(1, most_constraints), [](double value) { return value <= 0; });
  }
  [[nodiscard]] std::span<const double> wished() const { return all.subspan(1 + most_constraints); }
};

backend::WorldRequest make_request(const WorldPool& pool, std::span<const Trial> trials, Wish wish) {
  const int gps = pool.plan().sizes.gp_count;
  backend::WorldRequest request{pool.tables(), wish, std::vector<backend::Lesson>(trials.size() * gps)};
  pool.threads().for_each(std::ssize(request.lessons), [&](std::int64_t index, int /*worker*/) {
    request.lessons[index] = tabulate_lesson(pool, static_cast<int>(index % gps), trials[index / gps].design.points(),
                                             wish == Wish::kGradient);
  });
  for (int design = 0; design < std::ssize(trials); ++design) {
    for (const Pairing& pairing : *trials[design].pairings) {
      const kernels::WorldBatch* last = request.batches.empty() ? nullptr : &request.batches.back();
      if (last == nullptr || last->design != design || last->task != pairing.task ||
          last->count == kernels::kWorldLanes)
        request.batches.push_back({design, pairing.task, 0, request.rollouts(), {}});
      kernels::WorldBatch& batch = request.batches.back();
      batch.worlds[batch.count++] = static_cast<int>(pairing.world);
    }
  }
  return request;
}

/// Calls `visit(trial, pairing, outcomes)` in order.
template <class Visit>
void roll_out(const WorldPool& pool, const std::vector<Trial>& trials, Wish wish, const Visit& visit) {
  for (std::size_t first = 0, end = 0; first < trials.size(); first = end) {
    for (double floats = 0; end < trials.size() && floats < kMostLessonFloats; ++end) {
      for (const backend::GpTables& gp : pool.tables()->gps)
        floats += 4.0 * gp.grid.size * (trials[end].design.size() + 4);
    }
    const backend::WorldRequest request = make_request(pool, std::span(trials).subspan(first, end - first), wish);
    const kernels::WorldLayout layout = request.layout(pool.plan());
    std::vector<double> results(static_cast<std::size_t>(request.rollouts()) * layout.result_size);
    pool.backend().run_worlds(request, {0, static_cast<int>(request.batches.size())}, results);
    const double* next = results.data();
    for (std::size_t trial = first; trial < end; ++trial) {
      for (std::size_t index = 0; index < trials[trial].pairings->size(); ++index, next += layout.result_size)
        visit(trial, index, Outcomes{{next, next + layout.result_size}, layout.most_constraints});
    }
  }
}

}  // namespace

Pairings all_pairings(const WorldPool& pool, int first, int count, int end) {
  Pairings pairings;
  for (int task = 0; task < pool.plan().sizes.task_count; ++task) {
    for (int index = 0; index < count; ++index)
      pairings.push_back({task, static_cast<std::uint64_t>((first + index) % end), 1, 1.0 / count});
  }
  return pairings;
}

std::vector<Pass> pass_over_tables(const WorldPool& pool, const std::vector<Trial>& trials, bool with_gradient) {
  const std::vector<double>& scales = pool.plan().coordinate_scales;
  std::vector<Pass> passes;
  passes.reserve(trials.size());
  for (const Trial& trial : trials)
    passes.push_back({{}, 0, std::vector<double>(with_gradient ? trial.design.size() * scales.size() : 0)});
  std::vector<double> slopes;
  roll_out(pool, trials, with_gradient ? Wish::kGradient : Wish::kOutcomes,
           [&](std::size_t trial, std::size_t index, const Outcomes& found) {
             Pass& pass = passes[trial];
             const double weight = (*trials[trial].pairings)[index].weight;
             pass.loss += weight * pass.losses.emplace_back(found.loss());
             slopes.resize(pass.gradient.size());
             for (std::size_t slot = 0; slot < slopes.size(); ++slot)
               slopes[slot] = found.wished()[slot] * scales[slot % scales.size()];
             const double norm = std::sqrt(std::inner_product(slopes.begin(), slopes.end(), slopes.begin(), 0.0));
             for (std::size_t slot = 0; slot < slopes.size() && kernels::is_tame(norm); ++slot)
               pass.gradient[slot] += weight * slopes[slot] / std::max(1.0, norm / kLongestGradient);
           });
  return passes;
}

std::vector<Tally> tally_worlds(const WorldPool& pool, const std::vector<Design>& designs, const Pairings& pairings) {
  using Slots = kernels::TallySlots;
  const Plan& plan = pool.plan();
  const Slots slots{plan.sizes.task_count, plan.sizes.constraint_count};
  const std::size_t worlds = pairings.size() / plan.sizes.task_count;
  std::vector<Trial> trials;
  std::vector<Tally> tallies;
  for (const Design& design : designs) {
    trials.push_back({design, &pairings});
    tallies.emplace_back(plan, design).counts()[Slots::kSamples] = static_cast<kernels::Count>(worlds);
  }
  std::vector<bool> all_succeed(worlds);
  roll_out(pool, trials, Wish::kOutcomes, [&](std::size_t trial, std::size_t index, const Outcomes& found) {
    kernels::Count* counts = tallies[trial].counts().data();
    const int task = pairings[index].task;
    for (int place = 0; place < plan.tasks[task].constraint_count; ++place)
      counts[slots.constraint(plan.tasks[task].first_constraint + place)] += found.holds(place) ? 1 : 0;
    counts[Slots::kTasks + task] += found.succeeds() ? 1 : 0;
    all_succeed[index % worlds] = found.succeeds() && (task == 0 || all_succeed[index % worlds]);
    if (task + 1 == plan.sizes.task_count) counts[Slots::kSuccesses] += all_succeed[index % worlds] ? 1 : 0;
    kernels::add_real(counts + Slots::kLoss, found.loss());
  });
  return tallies;
}

Pairings pick_telling(const Pairings& pairings, const std::vector<double>& losses, int count) {
  const double mean = numeric::mean(losses);
  const double total = (1 + kEvenShare) * mean * static_cast<double>(losses.size());
  Pairings picked;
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

std::vector<Item> find_troubled_places(const WorldPool& pool, const Design& design, const Pairings& pairings,
                                       int count) {
  // Among failures, the size of the violation says little. They keep the order of their worlds.
  std::vector<std::pair<int, double>> ranks;
  roll_out(pool, {{design, &pairings}}, Wish::kOutcomes,
           [&](std::size_t /*trial*/, std::size_t index, const Outcomes& found) {
             ranks.emplace_back(found.succeeds(),
                                found.succeeds() ? -found.loss() : static_cast<double>(pairings[index].world));
           });
  std::vector<int> order = numeric::indices(static_cast<int>(pairings.size()));
  std::ranges::stable_sort(order, {}, [&](int index) { return ranks[index]; });
  order.resize(std::min<std::size_t>(count, order.size()));
  std::ranges::sort(order);
  Pairings worst(order.size());
  std::ranges::transform(order, worst.begin(), [&](int index) { return pairings[index]; });

  const int axes = pool.plan().sizes.coordinate_count;
  std::vector<Item> places;
  roll_out(pool, {{design, &worst}}, Wish::kTrouble,
           [&](std::size_t /*trial*/, std::size_t /*index*/, const Outcomes& found) {
             for (int look = 0; look < kernels::kLooksBack; ++look) {
               const std::span<const double> place =
                   found.wished().subspan(static_cast<std::size_t>(look) * axes, axes);
               if (std::ranges::all_of(place, kernels::is_tame)) places.push_back({{place.begin(), place.end()}});
             }
           });
  return places;
}

}  // namespace dsml::engine
