#include "host/search/design_editor.hpp"

#include <algorithm>

namespace dsml::search {
namespace {

constexpr int kChoices = 256;
constexpr std::int64_t kMostTracedSamples = 512;

std::vector<int> ascending_order(const std::vector<double>& values) {
  std::vector<int> order = numeric::indices(static_cast<int>(values.size()));
  std::ranges::stable_sort(order, {}, [&](int index) { return values[index]; });
  return order;
}

Locations with_picks(Locations design, int count, GreedyPicker& picker) {
  for (int added = 0; added < count; ++added) std::ranges::copy(picker.pick_for_spots(), std::back_inserter(design));
  return design;
}

}  // namespace

std::vector<Locations> DesignEditor::extensions(const Locations& design, int count, int trials, std::int64_t samples) {
  const Plan& plan = source_.plan();
  const Spots spots = find_trouble(source_, design, static_cast<int>(std::min(samples, kMostTracedSamples)));
  GreedyPicker picker(plan, design, choices_near(spots, region_, plan, kChoices, random_), spots);
  // Each pick takes the ones before as measured, so the trials for the last point differ.
  std::vector<Locations> designs(trials, with_picks(design, count - 1, picker));
  for (Locations& trial : designs) trial = with_picks(std::move(trial), 1, picker);
  return designs;
}

std::vector<Locations> DesignEditor::fresh_starts(int count, int trials, std::int64_t samples) {
  const Plan& plan = source_.plan();
  const Spots spots = find_trouble(source_, {}, static_cast<int>(std::min(samples, kMostTracedSamples)));
  std::vector<Locations> designs(trials);
  for (Locations& design : designs) {
    GreedyPicker picker(plan, {}, choices_near(spots, region_, plan, std::max(16, 4 * count), random_), spots);
    design = with_picks({}, count, picker);
  }
  return designs;
}

Locations DesignEditor::without(const Locations& design, std::span<const int> points) const {
  std::vector<Point> kept = split(design, source_.plan().sizes.coordinate_count);
  for (const int index : points) kept[index].clear();
  return join(kept);
}

std::vector<double> DesignEditor::losses(const std::vector<Locations>& designs, std::int64_t samples) {
  std::vector<double> values;
  for (const Tally& tally : source_.run_round(designs, samples)) values.push_back(tally.loss());
  return values;
}

std::vector<int> DesignEditor::rank_points(const Locations& design, std::int64_t samples) {
  const std::vector<Point> points = split(design, source_.plan().sizes.coordinate_count);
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

}  // namespace dsml::search
