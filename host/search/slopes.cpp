#include "host/search/slopes.hpp"

namespace dsml::engine {
namespace {

/// A design with more parameters takes them in turns.
constexpr int kMostProbes = 10;

struct Probe {
  std::size_t design;
  int slot;
  double shift;  ///< in scales
};

void add_probes(const Plan& plan, const DesignSpace& space, std::size_t index, double reach, int round,
                std::vector<Locations>& designs, std::vector<Probe>& probes) {
  const Locations design = designs[index];
  const std::vector<Point> runs = split(design, plan.item_width);
  std::vector<int> slots;
  for (int slot = 0; slot < std::ssize(design); ++slot) {
    if (space.scale(runs[slot / plan.item_width], slot % plan.item_width) > 0) slots.push_back(slot);
  }
  for (int turn = 0; turn < std::min<int>(kMostProbes, static_cast<int>(slots.size())); ++turn) {
    const int slot = slots[((round / 2 * kMostProbes) + turn) % slots.size()];
    const Point& run = runs[slot / plan.item_width];
    const double scale = space.scale(run, slot % plan.item_width);
    const Bounds bounds = space.bounds(run, slot % plan.item_width);
    double shift = round % 2 == 0 ? reach : -reach;
    if (const double value = design[slot] + (shift * scale); value < bounds.low || value > bounds.high) shift = -shift;
    designs.emplace_back(design)[slot] += shift * scale;
    probes.push_back({index, slot, shift});
  }
}

}  // namespace

std::vector<Slope> find_slopes(const Plan& plan, const DesignSpace& space, const std::vector<Locations>& designs,
                               const Runner& run, double reach, int round) {
  std::vector<Locations> all = designs;
  std::vector<Probe> probes;
  for (std::size_t index = 0; plan.has_runs() && index < designs.size(); ++index) {
    add_probes(plan, space, index, reach, round, all, probes);
  }
  const std::vector<Tally> tallies = run(all, !plan.has_runs());
  std::vector<Slope> slopes;
  for (std::size_t index = 0; index < designs.size(); ++index) {
    slopes.push_back({tallies[index], tallies[index].gradient()});
    slopes.back().gradient.resize(designs[index].size());
  }
  for (std::size_t index = 0; index < probes.size(); ++index) {
    const auto [design, slot, shift] = probes[index];
    slopes[design].gradient[slot] = (tallies[designs.size() + index].loss() - tallies[design].loss()) / shift;
  }
  return slopes;
}

}  // namespace dsml::engine
