#include "host/search/slopes.hpp"

namespace dsml::engine {
namespace {

/// A design with more parameters takes them in turns.
constexpr int kMostProbes = 10;

struct Probe {
  std::size_t design;
  int item;
  int axis;
  double shift = 0;  ///< in scales
};

void add_probes(const DesignSpace& space, std::size_t index, double reach, int round, std::vector<Design>& designs,
                std::vector<Probe>& probes) {
  const Design design = designs[index];
  std::vector<Probe> all;
  for (int place = 0; place < design.size(); ++place) {
    const Item& item = design.items[place];
    for (int axis = 0; !space.has_adjoint(item) && axis < item.axes(); ++axis) {
      if (space.scale(item, axis) > 0) all.push_back({index, place, axis});
    }
  }
  for (int turn = 0; turn < std::min<int>(kMostProbes, static_cast<int>(all.size())); ++turn) {
    Probe& probe = probes.emplace_back(all[((round / 2 * kMostProbes) + turn) % all.size()]);
    const double scale = space.scale(design.items[probe.item], probe.axis);
    const Bounds bounds = space.bounds(design.items[probe.item], probe.axis);
    double& value = designs.emplace_back(design).items[probe.item].values[probe.axis];
    probe.shift = round % 2 == 0 ? reach : -reach;
    if (const double moved = value + (probe.shift * scale); moved < bounds.low || moved > bounds.high)
      probe.shift = -probe.shift;
    value += probe.shift * scale;
  }
}

}  // namespace

std::vector<Slope> find_slopes(const DesignSpace& space, const std::vector<Design>& designs, const Runner& run,
                               double reach, int round) {
  std::vector<Design> all = designs;
  std::vector<Probe> probes;
  for (std::size_t index = 0; index < designs.size(); ++index) add_probes(space, index, reach, round, all, probes);
  const std::vector<Tally> tallies = run(all);

  std::vector<Slope> slopes;
  for (std::size_t index = 0; index < designs.size(); ++index) {
    Slope& own = slopes.emplace_back(Slope{tallies[index], {}});
    const std::vector<double> of_points = own.tally.gradient();
    for (auto next = of_points.begin(); const Item& item : designs[index].items) {
      for (double& slope : own.gradient.emplace_back(item.axes())) slope = space.has_adjoint(item) ? *next++ : 0;
    }
  }
  for (std::size_t index = 0; index < probes.size(); ++index) {
    const auto [design, item, axis, shift] = probes[index];
    slopes[design].gradient[item][axis] = (tallies[designs.size() + index].loss() - tallies[design].loss()) / shift;
  }
  return slopes;
}

}  // namespace dsml::engine
