#include "host/search/design_editor.hpp"

#include <algorithm>
#include <array>

namespace dsml::engine {
namespace {

constexpr int kChoices = 256;
constexpr int kFewChoices = 16;
constexpr std::int64_t kMostTracedSamples = 512;

std::vector<int> ascending_order(const std::vector<double>& values) {
  std::vector<int> order = numeric::indices(static_cast<int>(values.size()));
  std::ranges::stable_sort(order, {}, [&](int index) { return values[index]; });
  return order;
}

Locations with_picks(Locations design, int count, Picker& picker, double thrift = 1) {
  for (int added = 0; added < count; ++added)
    std::ranges::copy(picker.pick(thrift).value_or(Point{}), std::back_inserter(design));
  return design;
}

}  // namespace

Spots DesignEditor::trouble(const Locations& design, std::int64_t samples) {
  return find_trouble(source_, design, static_cast<int>(std::min(samples, kMostTracedSamples)));
}

std::vector<Locations> DesignEditor::extensions(const Locations& design, int count, int trials, std::int64_t samples) {
  const std::unique_ptr<Picker> picker =
      space_.picker(source_.plan(), design, trouble(design, samples), kChoices, random_);
  // Each pick takes the ones before as measured, so the trials for the last point differ.
  std::vector<Locations> designs(trials, with_picks(design, count - 1, *picker, 0));
  for (int trial = 0; trial < trials; ++trial)
    designs[trial] = space_.snap(with_picks(designs[trial], 1, *picker, trial % 2));
  std::erase(designs, design);
  return designs;
}

std::vector<Locations> DesignEditor::fresh_starts(int count, int trials, std::int64_t samples) {
  const Spots spots = trouble({}, samples);
  std::vector<Locations> designs(trials);
  for (Locations& design : designs) {
    design = space_.snap(
        with_picks({}, count, *space_.picker(source_.plan(), {}, spots, std::max(kFewChoices, 4 * count), random_)));
  }
  return designs;
}

Locations DesignEditor::cut_down(const Locations& design, const std::vector<int>& ranking, int first,
                                 double budget) const {
  std::vector<int> dropped;
  while (true) {
    dropped.push_back(ranking[(first + dropped.size()) % ranking.size()]);
    if (std::optional<Locations> rest = space_.squeeze(without(design, dropped), budget)) return std::move(*rest);
  }
}

std::vector<Locations> DesignEditor::within_budget(const Locations& design, double budget, int most, int trials,
                                                   std::int64_t samples) {
  constexpr std::array kThrifts = {1.0, 0.0, 2.0};
  const Plan& plan = source_.plan();
  const std::vector<int> ranking = rank_points(design, samples);
  const Spots everywhere = trouble({}, samples);
  std::vector<Locations> designs;
  const auto keep = [&](const Locations& found) {
    const Locations snapped = space_.snap(found);
    const bool is_new = !snapped.empty() && std::ranges::count(designs, snapped) == 0;
    if (is_new && space_.pricing().total(snapped) <= budget) designs.push_back(snapped);
  };
  keep(space_.squeeze(design, budget).value_or(Locations{}));
  for (int trial = 0; trial < trials; ++trial) {
    Locations start = trial % 2 == 0 ? cut_down(design, ranking, trial / 2, budget) : Locations{};
    // Its items may make better use of what is left than a new one would.
    if (!space_.pricing().is_flat()) keep(start);
    const int choices = start.empty() && trial > 1 ? std::max(2 * kFewChoices, 4 * plan.size_of(design)) : kChoices;
    const std::unique_ptr<Picker> picker =
        space_.picker(plan, start, start.empty() ? everywhere : trouble(start, samples), choices, random_);
    while (plan.size_of(start) < most) {
      const std::optional<Point> item =
          picker->pick(kThrifts[trial / 2 % kThrifts.size()], budget - space_.pricing().total(start));
      if (!item) break;
      std::ranges::copy(*item, std::back_inserter(start));
    }
    keep(start);
  }
  return designs;
}

Locations DesignEditor::without(const Locations& design, std::span<const int> points) const {
  std::vector<Point> kept = split(design, source_.plan().item_width);
  for (const int index : points) kept[index].clear();
  return join(kept);
}

std::vector<double> DesignEditor::losses(const std::vector<Locations>& designs, std::int64_t samples) {
  std::vector<double> values;
  for (const Tally& tally : source_.run_round(designs, samples)) values.push_back(tally.loss());
  return values;
}

std::vector<int> DesignEditor::rank_points(const Locations& design, std::int64_t samples) {
  const std::vector<Point> points = split(design, source_.plan().item_width);
  std::vector<Locations> smaller;
  for (std::size_t index = 0; index < points.size(); ++index) {
    // Draws go by position. With the last point in the gap, all the others keep theirs.
    std::vector<Point> rest = points;
    rest[index] = rest.back();
    rest.pop_back();
    smaller.push_back(join(rest));
  }
  return ascending_order(losses(smaller, samples));
}

std::vector<Locations> DesignEditor::best_of(const std::vector<Locations>& designs, int count, std::int64_t samples) {
  std::vector<Locations> best;
  for (const int index : ascending_order(losses(designs, samples))) {
    if (std::ssize(best) < count) best.push_back(designs[index]);
  }
  return best;
}

}  // namespace dsml::engine
