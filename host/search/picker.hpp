// Cheap guesses, from variances alone, at which item would help. A run counts as so many points of its nominal path.
#pragma once

#include "host/design/pricing.hpp"
#include "host/search/spots.hpp"

namespace dsml::engine {

/// For each GP, some of the places that an item measures at, with noise variances that make up for the others.
struct Footprint {
  std::vector<Matrix> points{};
  std::vector<std::vector<double>> noises{};

  Footprint(const Plan& plan, const Locations& path);
};

struct Choice {
  Item item;
  double cost;
  Footprint footprint;
};

/// Picks items one at a time, each given those before.
class Picker {
 public:
  /// It looks at `most_spots` of the spots at most.
  Picker(const Plan& plan, std::vector<Choice> choices, std::optional<Spots> spots, int most_spots);

  void take(const Footprint& footprint);
  /// The choice that most lowers the summed variance at the spots, each GP's relative to its own, for its cost to the
  /// power of `thrift`. Without spots, the one that carries most information. None if all cost more than `budget`.
  std::optional<Item> pick(double thrift = 1, double budget = INFINITY);

 private:
  /// One GP after the items so far.
  struct Belief {
    Process process;
    Matrix spots;
    Matrix points;  ///< of all the choices
  };

  void add_gains(int gp, std::vector<double>& gains) const;

  std::vector<Choice> choices_;
  std::vector<Belief> beliefs_;
  bool has_spots_;
  std::vector<double> novelties_;
};

}  // namespace dsml::engine
