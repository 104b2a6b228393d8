// What the search asks of a pool of worlds. No answer depends on the number of threads.
#pragma once

#include "host/worlds/pool.hpp"

namespace dsml::engine {

/// One task in one world, and how many such it stands for.
struct Pairing {
  int task;
  int world;
  double weight = 1;
};

/// Every task in `count` worlds from `first` on, going round below `end`.
std::vector<Pairing> all_pairings(const WorldPool& pool, int first, int count, int end);

struct Pass {
  std::vector<double> losses{};            ///< of each pairing
  double loss = 0;                         ///< their weighted sum
  std::vector<double> gradient{};          ///< of that, per Plan::coordinate_scales
  std::vector<std::vector<bool>> holds{};  ///< each pairing's constraints
};

enum class Wish : std::uint8_t { kLosses, kGradient, kOutcomes };

/// The pairings are in the order of their tasks.
Pass run_pass(const WorldPool& pool, const Design& design, const std::vector<Pairing>& pairings, Wish wish);
/// As samples would give it, of all_pairings.
Tally tally_worlds(const WorldPool& pool, const Design& design, const std::vector<Pairing>& pairings,
                   bool with_gradient);

/// About `count` of them, each with a chance in proportion to its loss, and weighted by the inverse of that.
std::vector<Pairing> pick_telling(const std::vector<Pairing>& pairings, const std::vector<double>& losses, int count);
/// Where the `count` worst of them were shortly before they went wrong.
std::vector<Item> find_troubled_places(const WorldPool& pool, const Design& design,
                                       const std::vector<Pairing>& pairings, int count);

}  // namespace dsml::engine
