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

}  // namespace

Spots DesignEditor::trouble(const Design& design, std::int64_t samples) {
  return find_trouble(source_, design, static_cast<int>(std::min(samples, kMostTracedSamples)));
}

Design DesignEditor::filled(Design design, Picker& picker, Limit limit, int trial) const {
  while (design.size() < limit.most) {
    const std::optional<Item> item = picker.pick(trial % 3, limit.budget - space_.pricing().total(design));
    if (!item) break;
    design.items.push_back(*item);
    if (space_.has_room_for(design)) continue;
    design.items.pop_back();
    break;
  }
  return design;
}

std::vector<Design> DesignEditor::snapped(std::vector<Design> designs, Limit limit, const Design& start) const {
  for (Design& design : designs) design = space_.snap(design);
  std::erase_if(designs, [&](const Design& design) { return design == start || !is_within(design, limit); });
  return designs;
}

std::vector<Design> DesignEditor::extensions(const Design& design, Limit limit, int trials, std::int64_t samples) {
  const Spots spots = trouble(design, samples);
  Picker picker = space_.picker(design, space_.choices(spots, kChoices, random_), spots);
  std::vector<Design> designs = {filled(design, picker, limit, 0)};
  // Each pick takes the ones before as measured, so the trials for the last item differ.
  for (int trial = 1; trial < trials && designs[0] != design; ++trial) {
    designs.push_back(filled(designs[0].without({designs[0].size() - 1}), picker, limit, trial));
  }
  return snapped(designs, limit, design);
}

std::vector<Design> DesignEditor::fresh_starts(Limit limit, int trials) {
  const Spots spots = trouble({}, pace_.samples(4));
  std::vector<Design> designs(trials);
  for (int trial = 0; trial < trials; ++trial) {
    Picker picker = space_.picker({}, space_.choices(spots, std::max(kFewChoices, 4 * limit.most), random_), spots);
    designs[trial] = filled({}, picker, limit, trial + 1);
  }
  return snapped(designs, limit);
}

std::vector<Design> DesignEditor::cheaper(const Design& design, Limit limit) {
  const auto fit_in = [&](const Design& rest) {
    return rest.size() <= limit.most ? space_.squeeze(rest, limit.budget) : std::nullopt;
  };
  const std::vector<int> ranking = rank(design);
  std::vector<Design> designs = {fit_in(design).value_or(Design{})};
  for (int first = 0; first < pace_.contenders(2); ++first) {
    std::optional<Design> rest;
    for (int end = first + 1; !rest && end <= design.size(); ++end)
      rest = fit_in(design.without({ranking.begin() + first, ranking.begin() + end}));
    designs.push_back(rest.value_or(Design{}));
  }
  designs = snapped(designs, limit);
  if (std::isinf(limit.budget)) return designs;

  // Where prices differ, what has been saved may buy other items, and quite another mix may be best.
  for (const Design& rest : std::vector(designs))
    std::ranges::move(extensions(rest, limit, 2, pace_.samples(3)), std::back_inserter(designs));
  std::ranges::move(fresh_starts(limit, pace_.contenders(4)), std::back_inserter(designs));
  return best_of(designs, pace_.contenders(3), pace_.samples(3));
}

std::vector<Design> DesignEditor::rivals(const Design& design, Limit limit) {
  const int wanted = pace_.contenders(4);
  const int moved = std::max(1, design.size() / kManyItems);
  const int moves = wanted - (wanted / 4);
  const int groups = std::min(moves, design.size() / moved);
  const std::vector<int> ranking = rank(design);
  std::vector<Design> starts = fresh_starts(limit, wanted / 4);
  auto first = ranking.begin();
  for (int group = 0; group < groups; ++group, first += moved) {
    const int kept = (moves + group) / groups;
    const std::vector<Design> trials =
        extensions(design.without({first, first + moved}), limit, kept + 3, pace_.samples(4));
    std::ranges::move(best_of(trials, kept, pace_.samples(2)), std::back_inserter(starts));
  }
  return starts;
}

double DesignEditor::loss_ratio(const Design& design, const Design& other, std::int64_t samples) {
  const std::vector<double> both = losses({design, other}, samples);
  return both[0] == both[1] ? 1 : both[0] / both[1];
}

std::vector<double> DesignEditor::losses(const std::vector<Design>& designs, std::int64_t samples) {
  std::vector<double> values;
  for (const Tally& tally : source_.run_round(designs, samples)) values.push_back(tally.loss());
  return values;
}

std::vector<int> DesignEditor::rank(const Design& design) {
  if (design.size() == 1) return {0};
  std::vector<Design> smaller(design.size(), design);
  for (int index = 0; index < design.size(); ++index) {
    // Draws go by position. With the last item in the gap, all the others keep theirs.
    smaller[index].items[index] = design.items.back();
    smaller[index].items.pop_back();
  }
  return ascending_order(losses(smaller, pace_.samples(design.size() < kManyItems ? 3 : 1.5)));
}

std::vector<Design> DesignEditor::best_of(const std::vector<Design>& designs, int count, std::int64_t samples) {
  std::vector<Design> distinct;
  for (const Design& design : designs) {
    if (std::ranges::count(distinct, design) == 0) distinct.push_back(design);
  }
  if (distinct.size() == 1) return distinct;
  std::vector<Design> best;
  for (const int index : ascending_order(losses(distinct, samples))) {
    if (std::ssize(best) < count) best.push_back(distinct[index]);
  }
  return best;
}

}  // namespace dsml::engine
