// What is to be done on the rig: measurements at points, or runs of experiments.
#pragma once

#include <algorithm>
#include <iterator>
#include <vector>

namespace dsml::engine {

/// Points one after another, each with Plant::coordinates.
using Locations = std::vector<double>;

/// A point or a run.
struct Item {
  static constexpr int kPoint = -1;

  std::vector<double> values{};  ///< Plant::coordinates, or the experiment's parameters
  int experiment = kPoint;

  [[nodiscard]] int axes() const { return static_cast<int>(values.size()); }
  auto operator<=>(const Item&) const = default;
};

struct DesignSize {
  int points = 0;
  int runs = 0;
};

/// Whatever samples, prices or moves a design takes its points and its runs as they come, either of which may be none.
/// Only the Menu knows which a problem offers.
struct Design {
  std::vector<Item> items{};

  [[nodiscard]] int size() const { return static_cast<int>(items.size()); }
  [[nodiscard]] bool empty() const { return items.empty(); }
  [[nodiscard]] DesignSize sizes() const {
    const auto points = static_cast<int>(std::ranges::count(items, Item::kPoint, &Item::experiment));
    return {points, size() - points};
  }

  /// Where every sample measures.
  [[nodiscard]] Locations points() const {
    Locations all;
    for (const Item& item : items) {
      if (item.experiment == Item::kPoint) std::ranges::copy(item.values, std::back_inserter(all));
    }
    return all;
  }

  [[nodiscard]] std::vector<Item> runs() const {
    std::vector<Item> all;
    std::ranges::copy_if(items, std::back_inserter(all),
                         [](const Item& item) { return item.experiment != Item::kPoint; });
    return all;
  }

  [[nodiscard]] Design without(const std::vector<int>& places) const {
    Design rest;
    for (int place = 0; place < size(); ++place) {
      if (std::ranges::count(places, place) == 0) rest.items.push_back(items[place]);
    }
    return rest;
  }

  auto operator<=>(const Design&) const = default;
};

}  // namespace dsml::engine
