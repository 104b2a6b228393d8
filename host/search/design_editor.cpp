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

Design with_picks(Design design, int count, Picker& picker, double thrift = 1) {
  for (int added = 0; added < count; ++added) {
    if (const auto item = picker.pick(thrift)) design.items.push_back(*item);
  }
  return design;
}

}  // namespace

Picker DesignEditor::make_picker(const Design& design, const Spots& spots, int choices) {
  return space_.picker(design, space_.choices(spots, choices, random_), spots);
}

Spots DesignEditor::trouble(const Design& design, std::int64_t samples) {
  return find_trouble(source_, design, static_cast<int>(std::min(samples, kMostTracedSamples)));
}

std::vector<Design> DesignEditor::extensions(const Design& design, int count, int trials, std::int64_t samples) {
  Picker picker = make_picker(design, trouble(design, samples), kChoices);
  // Each pick takes the ones before as measured, so the trials for the last point differ.
  std::vector<Design> designs(trials, with_picks(design, count - 1, picker, 0));
  for (int trial = 0; trial < trials; ++trial)
    designs[trial] = space_.snap(with_picks(designs[trial], 1, picker, trial % 2));
  std::erase(designs, design);
  return designs;
}

std::vector<Design> DesignEditor::fresh_starts(int count, int trials, std::int64_t samples) {
  const Spots spots = trouble({}, samples);
  std::vector<Design> designs(trials);
  for (Design& design : designs) {
    Picker picker = make_picker({}, spots, std::max(kFewChoices, 4 * count));
    design = space_.snap(with_picks({}, count, picker));
  }
  return designs;
}

Design DesignEditor::cut_down(const Design& design, const std::vector<int>& ranking, int first, double budget) const {
  std::vector<int> dropped;
  while (true) {
    dropped.push_back(ranking[(first + dropped.size()) % ranking.size()]);
    if (std::optional<Design> rest = space_.squeeze(design.without(dropped), budget)) return std::move(*rest);
  }
}

std::vector<Design> DesignEditor::within_budget(const Design& design, double budget, int most, int trials,
                                                std::int64_t samples) {
  constexpr std::array kThrifts = {1.0, 0.0, 2.0};

  const std::vector<int> ranking = rank_points(design, samples);
  const Spots everywhere = trouble({}, samples);
  std::vector<Design> designs;
  const auto keep = [&](const Design& found) {
    const Design snapped = space_.snap(found);
    const bool is_new = !snapped.empty() && std::ranges::count(designs, snapped) == 0;
    if (is_new && space_.pricing().total(snapped) <= budget) designs.push_back(snapped);
  };
  keep(space_.squeeze(design, budget).value_or(Design{}));
  for (int trial = 0; trial < trials; ++trial) {
    Design start = trial % 2 == 0 ? cut_down(design, ranking, trial / 2, budget) : Design{};
    // Its items may make better use of what is left than a new one would.
    if (!space_.pricing().is_flat()) keep(start);
    const int choices = start.empty() && trial > 1 ? std::max(2 * kFewChoices, 4 * design.size()) : kChoices;
    Picker picker = make_picker(start, start.empty() ? everywhere : trouble(start, samples), choices);
    while (start.size() < most) {
      const std::optional<Item> item =
          picker.pick(kThrifts[trial / 2 % kThrifts.size()], budget - space_.pricing().total(start));
      if (!item) break;
      start.items.push_back(*item);
    }
    keep(start);
  }
  return designs;
}

std::vector<double> DesignEditor::losses(const std::vector<Design>& designs, std::int64_t samples) {
  std::vector<double> values;
  for (const Tally& tally : source_.run_round(designs, samples)) values.push_back(tally.loss());
  return values;
}

std::vector<int> DesignEditor::rank_points(const Design& design, std::int64_t samples) {
  std::vector<Design> smaller(design.size(), design);
  for (int index = 0; index < design.size(); ++index) {
    // Draws go by position. With the last item in the gap, all the others keep theirs.
    smaller[index].items[index] = design.items.back();
    smaller[index].items.pop_back();
  }
  return ascending_order(losses(smaller, samples));
}

std::vector<Design> DesignEditor::best_of(const std::vector<Design>& designs, int count, std::int64_t samples) {
  std::vector<Design> best;
  for (const int index : ascending_order(losses(designs, samples))) {
    if (std::ssize(best) < count) best.push_back(designs[index]);
  }
  return best;
}

}  // namespace dsml::engine
