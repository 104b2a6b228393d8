#include "host/search/descent.hpp"

#include "host/numeric/minimise.hpp"
#include "host/worlds/passes.hpp"

namespace dsml::engine {
namespace {

constexpr int kFewestDescentWorlds = 128;
constexpr int kTellingPairings = 320;
/// A round stays within this many scales of its start, where its picks still speak for all the worlds.
constexpr double kTrustedReach = 1;
constexpr double kLeastLogGain = 2e-3;
constexpr double kLeastRoundGain = 0.98;

struct Standing {
  Design design;
  Pass pass;
};

Design minimise_on(const WorldPool& pool, const DesignSpace& space, const Design& start,
                   const std::vector<Pairing>& picked, int evaluations, double reach) {
  std::vector<double> low;
  std::vector<double> high;
  for (const Item& item : start.items) {
    for (int axis = 0; axis < item.axes(); ++axis) {
      const double scale = space.scale(item, axis);
      low.push_back(scale == 0 ? 0
                               : std::clamp((space.bounds(item, axis).low - item.values[axis]) / scale, -reach, 0.0));
      high.push_back(scale == 0 ? 0
                                : std::clamp((space.bounds(item, axis).high - item.values[axis]) / scale, 0.0, reach));
    }
  }
  const auto moved = [&](std::span<const double> moves) {
    Design design = start;
    for (auto move = moves.begin(); Item& item : design.items) {
      for (int axis = 0; axis < item.axes(); ++axis) {
        const Bounds bounds = space.bounds(item, axis);
        item.values[axis] =
            std::clamp(item.values[axis] + (*move++ * space.scale(item, axis)), bounds.low, bounds.high);
      }
    }
    return design;
  };
  // In the logarithm, a step of one unit is about right at any loss.
  const auto log_loss = [&](std::span<const double> moves, std::span<double> slopes) {
    const Pass pass = run_pass(pool, moved(moves), picked, Wish::kGradient);
    const double loss = pass.loss + std::numeric_limits<float>::min();
    for (std::size_t slot = 0; slot < slopes.size(); ++slot) slopes[slot] = pass.gradient[slot] / loss;
    return std::log(loss);
  };
  return moved(numeric::minimise(log_loss, std::vector<double>(low.size()), {low, high, kLeastLogGain, evaluations}));
}

}  // namespace

Design descend(const WorldPool& pool, const DesignSpace& space, const std::vector<Design>& starts,
               const Ascent& ascent) {
  const int worlds =
      std::min(pool.trained(), std::max(kFewestDescentWorlds, static_cast<int>(ascent.world_share * pool.trained())));
  const std::vector<Pairing> all = all_pairings(pool, 0, worlds, worlds);
  const auto stand = [&](Design design) {
    Pass pass = run_pass(pool, design, all, Wish::kLosses);
    return Standing{std::move(design), std::move(pass)};
  };
  const auto round = [&](const Standing& from, double reach) {
    const std::vector<Pairing> picked = pick_telling(all, from.pass.losses, std::min(kTellingPairings, worlds));
    Standing found = stand(minimise_on(pool, space, from.design, picked, ascent.rounds, reach));
    return found.pass.loss < from.pass.loss ? found : from;
  };
  Standing best{starts.at(0), {.loss = INFINITY}};
  for (const Design& start : starts) {
    Standing found = round(stand(start), kTrustedReach);
    if (found.pass.loss < best.pass.loss) best = std::move(found);
  }
  for (int done = 1; done < ascent.passes; ++done) {
    const double before = best.pass.loss;
    best = round(best, kTrustedReach / (1 + done));
    if (best.pass.loss > kLeastRoundGain * before) break;
  }
  return best.design;
}

}  // namespace dsml::engine
