// What the search asks of a pool of worlds. No answer depends on the number of threads or ranks.
#pragma once

#include "host/worlds/pool.hpp"

namespace dsml::engine {

/// The least that a descent can choose to roll out: one task in one tabulated world, or every task in a few samples.
struct Pairing {
  int task;
  std::uint64_t world;  ///< or the first of those samples
  std::int64_t samples;
  double weight;  ///< its share of the loss
};

using Pairings = std::vector<Pairing>;

/// A design and where to try it. Pairings are in the order of their tasks.
struct Trial {
  Design design;
  const Pairings* pairings;
};

struct Pass {
  std::vector<double> losses{};    ///< of each pairing
  double loss = 0;                 ///< their weighted sum
  std::vector<double> gradient{};  ///< of that, per Plan::coordinate_scales
};

/// Every task in `count` worlds from `first` on, going round below `end`.
Pairings all_pairings(const WorldPool& pool, int first, int count, int end);

/// All the trials go to the back end in one request.
std::vector<Pass> pass_over_tables(const WorldPool& pool, const std::vector<Trial>& trials, bool with_gradient);
/// As samples would give them, of all_pairings.
std::vector<Tally> tally_worlds(const WorldPool& pool, const std::vector<Design>& designs, const Pairings& pairings);

/// About `count` of them, each with a chance in proportion to its loss, and weighted by the inverse of that.
Pairings pick_telling(const Pairings& pairings, const std::vector<double>& losses, int count);
/// Where the `count` worst of them were shortly before they went wrong.
std::vector<Item> find_troubled_places(const WorldPool& pool, const Design& design, const Pairings& pairings,
                                       int count);

}  // namespace dsml::engine
