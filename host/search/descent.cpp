#include "host/search/descent.hpp"

#include <numeric>

#include "host/numeric/minimise.hpp"

namespace dsml::engine {
namespace {

// In DesignSpace::scale.
/// A round stays this near to its start, where its picks still speak for all the worlds.
constexpr double kTrustedReach = 1;
/// Samples give no slopes along a run's parameters, so those are differences over this.
constexpr double kProbeShift = 0.03;

/// A design with more such parameters moves some of them in each round.
constexpr int kMostProbes = 10;
constexpr int kFewestEvaluations = 4;
constexpr double kLeastLogGain = 2e-3;
constexpr double kLeastRoundGain = 0.98;

struct Standing {
  Design design;
  Pass pass;
};

/// One design's round. Its unknowns are the moves along some axes, and its value is the logarithm of the loss at the
/// allowed design that is nearest to them.
class Climb {
 public:
  Climb(const DesignSpace& space, Design start, Pairings picked, const Descent& descent, double reach,
        numeric::Random random)
      : space_(space), start_(std::move(start)), picked_(std::move(picked)), budget_(descent.budget) {
    choose_axes(random);
    numeric::Minimising limits{{}, {}, kLeastLogGain, descent.evaluations};
    for (const Axis& axis : axes_) {
      const Bounds bounds = space.bounds(start_.items[axis.item], axis.index);
      limits.low.push_back(std::clamp((bounds.low - value(start_, axis)) / axis.scale, -reach, 0.0));
      limits.high.push_back(std::clamp((bounds.high - value(start_, axis)) / axis.scale, 0.0, reach));
    }
    minimiser_ = {std::vector<double>(axes_.size()), std::move(limits)};
  }

  /// Adds the trials of its next step. False if it has ended.
  bool ask(std::vector<Trial>& trials) {
    const std::optional<std::vector<double>> moves = minimiser_.ask();
    if (!moves) return false;
    Design wanted = start_;
    for (std::size_t slot = 0; slot < axes_.size(); ++slot) {
      const Axis& axis = axes_[slot];
      const Bounds bounds = space_.bounds(start_.items[axis.item], axis.index);
      double& moved = wanted.items[axis.item].values[axis.index];
      moved = std::clamp(moved + ((*moves)[slot] * axis.scale), bounds.low, bounds.high);
    }
    Design allowed = wanted;
    for (int item = 0; item < allowed.size(); ++item) {
      if (wanted.items[item] != start_.items[item])
        allowed.items[item] = space_.project(wanted.items[item], start_.items[item]);
    }
    tried_ = space_.squeeze(allowed, budget_).value_or(start_);
    // The budget came last, so the slopes pass it first.
    normals_ = {difference(allowed, tried_, -1)};
    for (int item = 0; item < allowed.size(); ++item) normals_.push_back(difference(wanted, allowed, item));

    trials.push_back({tried_, &picked_});
    for (const Axis& axis : axes_) {
      if (axis.adjoint_slot >= 0) continue;
      trials.emplace_back(Trial{tried_, &picked_}).design.items[axis.item].values[axis.index] +=
          shift(axis) * axis.scale;
    }
    return true;
  }

  /// Takes the answers to those trials, and gives where the next climb's start.
  const Pass* tell(const Pass* passes) {
    const Pass& pass = *passes++;
    const double loss = pass.loss + std::numeric_limits<float>::min();
    std::vector<double> slopes;
    slopes.reserve(axes_.size());
    for (const Axis& axis : axes_) {
      slopes.push_back(
          (axis.adjoint_slot >= 0 ? pass.gradient[axis.adjoint_slot] : (passes++->loss - pass.loss) / shift(axis)) /
          loss);
    }
    for (const std::vector<double>& normal : normals_) {
      const double squared = std::inner_product(normal.begin(), normal.end(), normal.begin(), 0.0);
      const double along = std::inner_product(normal.begin(), normal.end(), slopes.begin(), 0.0);
      for (std::size_t slot = 0; along < 0 && slot < slopes.size(); ++slot)
        slopes[slot] -= along / squared * normal[slot];
    }
    minimiser_.tell(std::log(loss), slopes);
    if (first_.design.empty()) first_ = best_ = {tried_, pass};
    if (pass.loss < best_.pass.loss) best_ = {tried_, pass};
    return passes;
  }

  // On its picks.
  [[nodiscard]] const Standing& first() const { return first_; }
  [[nodiscard]] const Standing& best() const { return best_; }

 private:
  struct Axis {
    int item;
    int index;
    double scale;
    int adjoint_slot;  ///< in Pass::gradient, or -1
  };

  static double value(const Design& design, const Axis& axis) { return design.items[axis.item].values[axis.index]; }

  void choose_axes(numeric::Random& random) {
    std::vector<Axis> probed;
    for (int place = 0, slot = 0; place < start_.size(); ++place) {
      const Item& item = start_.items[place];
      for (int index = 0; index < item.axes(); ++index) {
        const Axis axis{place, index, space_.scale(item, index), space_.has_adjoint(item) ? slot++ : -1};
        if (axis.scale == 0 || space_.bounds(item, index).low == space_.bounds(item, index).high) continue;
        // The last item is the newest, and has the furthest to go.
        (axis.adjoint_slot >= 0 || place + 1 == start_.size() ? axes_ : probed).push_back(axis);
      }
    }
    const int room = std::max(0, kMostProbes - static_cast<int>(axes_.size()));
    for (const int index : random.choose(room, static_cast<int>(probed.size()))) axes_.push_back(probed[index]);
  }

  [[nodiscard]] double shift(const Axis& axis) const {
    const Bounds bounds = space_.bounds(start_.items[axis.item], axis.index);
    return value(tried_, axis) > std::midpoint(bounds.low, bounds.high) ? -kProbeShift : kProbeShift;
  }

  /// Along the axes of one item, or of all.
  [[nodiscard]] std::vector<double> difference(const Design& to, const Design& from, int item) const {
    std::vector<double> found;
    found.reserve(axes_.size());
    for (const Axis& axis : axes_)
      found.push_back(item < 0 || axis.item == item ? (value(to, axis) - value(from, axis)) / axis.scale : 0);
    return found;
  }

  const DesignSpace& space_;
  Design start_;
  Pairings picked_;
  double budget_;
  std::vector<Axis> axes_;
  numeric::Minimiser minimiser_{{}, {}};
  Design tried_;
  std::vector<std::vector<double>> normals_;  ///< outwards, of the limits that held it back
  Standing first_;
  Standing best_;
};

class Descender {
 public:
  Descender(SampleSource& source, const DesignSpace& space, const Descent& descent, const Pairings& worlds)
      : source_(source), space_(space), descent_(descent), worlds_(worlds), picks_(source.pairings_in(descent.batch)) {}

  /// Gives the best design that a round from each of them leads to.
  Standing run_round(std::vector<Standing> starts, int round) {
    const bool takes_all = picks_ >= std::ssize(worlds_);
    if (!takes_all) complete(starts);
    Descent own = descent_;
    if (starts.size() > 1)
      own.evaluations = std::min(own.evaluations, std::max(kFewestEvaluations, own.evaluations / 2));
    std::vector<Climb> climbs;
    climbs.reserve(starts.size());
    for (const Standing& start : starts) {
      climbs.emplace_back(space_, start.design, takes_all ? worlds_ : pick_telling(worlds_, start.pass.losses, picks_),
                          own, kTrustedReach / std::max(1, round), numeric::Random(worlds_[0].world, round));
    }
    advance(climbs);

    std::vector<Standing> ends;
    for (std::size_t index = 0; index < climbs.size(); ++index) {
      if (takes_all) starts[index] = climbs[index].first();
      const Standing& best = climbs[index].best();
      // Items move freely between the candidates, and count only at the nearest.
      const Design snapped = space_.snap(best.design);
      if (snapped == starts[index].design || space_.pricing().total(snapped) > descent_.budget) continue;
      ends.push_back({snapped, takes_all && snapped == best.design ? best.pass : Pass{}});
    }
    complete(ends);
    std::ranges::move(ends, std::back_inserter(starts));
    return std::ranges::min(starts, {}, [](const Standing& standing) { return standing.pass.loss; });
  }

 private:
  /// Passes over all the worlds for those that have not yet.
  void complete(std::vector<Standing>& standings) {
    std::vector<Trial> trials;
    for (const Standing& standing : standings) {
      if (standing.pass.losses.empty()) trials.push_back({standing.design, &worlds_});
    }
    if (trials.empty()) return;
    std::vector<Pass> passes = source_.pass(trials, false);
    for (auto next = passes.begin(); Standing& standing : standings) {
      if (standing.pass.losses.empty()) standing.pass = std::move(*next++);
    }
  }

  void advance(std::vector<Climb>& climbs) {
    while (true) {
      std::vector<Trial> trials;
      std::vector<Climb*> going;
      for (Climb& climb : climbs) {
        if (climb.ask(trials)) going.push_back(&climb);
      }
      if (going.empty()) return;
      const std::vector<Pass> passes = source_.pass(trials, true);
      const Pass* next = passes.data();
      for (Climb* climb : going) next = climb->tell(next);
    }
  }

  SampleSource& source_;
  const DesignSpace& space_;
  const Descent& descent_;
  const Pairings& worlds_;
  int picks_;
};

}  // namespace

Design descend(SampleSource& source, const DesignSpace& space, const std::vector<Design>& starts,
               const Descent& descent, const Pairings& worlds) {
  Descender descender(source, space, descent, worlds);
  std::vector<Standing> standings;
  standings.reserve(starts.size());
  for (const Design& start : starts) standings.push_back({start, {}});
  Standing best = descender.run_round(std::move(standings), 0);
  for (int round = 1; round < descent.rounds; ++round) {
    const double before = best.pass.loss;
    best = descender.run_round({best}, round + (starts.size() > 1 ? 0 : 1));
    if (best.pass.loss > kLeastRoundGain * before) break;
  }
  return best.design;
}

}  // namespace dsml::engine
