// Samples that take each step together, so that what a step has to look up is looked up once.
// A GPU block has one; a CPU thread may have several.
#pragma once

#include "sample.hpp"

namespace dsml::kernels {

/// Consecutive samples of one case, at most kMost, whose workspaces are evenly spaced and share their Scratch.
template <int kMost>
struct Tile {
  struct Iterator {
    const Tile& tile;
    int position;

    DSML_HD Sample operator*() const { return tile[position]; }
    DSML_HD void operator++() { ++position; }
    DSML_HD bool operator!=(const Iterator& other) const { return position != other.position; }
  };

  Sample first;
  Copies<kMost> copies{};
  int mark_spacing = 0;

  [[nodiscard]] DSML_HD const Job& job() const { return first.job; }
  [[nodiscard]] DSML_HD const GpCase& shared(int gp) const { return first.of.gps[gp]; }
  [[nodiscard]] DSML_HD int size() const { return copies.size(); }
  [[nodiscard]] DSML_HD Iterator begin() const { return {*this, 0}; }
  [[nodiscard]] DSML_HD Iterator end() const { return {*this, size()}; }

  DSML_HD Sample operator[](int position) const {
    const Workspace space{strided(first.space.memory, position, copies.spacing),
                          strided(first.space.near, position, copies.spacing),
                          strided(first.space.marks, position, mark_spacing), first.space.header, first.space.columns};
    return {first.job, first.of, space, first.number + position};
  }

  /// False only if no sample's task gets to `step`. One that has stopped may run its program on,
  /// with its last sound state, but nothing is kept of that.
  [[nodiscard]] DSML_HD bool may_reach(int task, int step) const {
    const int last = first.task(task).last_step();
    return step <= (kMost == 1 || last < 0 ? last : job().plan.tasks[task].horizon);
  }
};

}  // namespace dsml::kernels
