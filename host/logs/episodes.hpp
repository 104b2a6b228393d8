// A problem's logs and tables as the filter reads them.
#pragma once

#include "host/logs/source_table.hpp"
#include "host/numeric/matrix.hpp"

namespace dsml::engine {

/// Consecutive instants, with known inputs between them.
struct Episode {
  struct Instant {
    std::vector<double> signals;  ///< each sensor's reading or NaN, then the inputs
    double time;
    int line = 0;
  };

  std::vector<Instant> instants{};
  bool is_start = false;  ///< of a run, so that data.initial holds
  int source = 0;

  [[nodiscard]] int steps() const { return static_cast<int>(instants.size()) - 1; }
};

std::vector<Episode> read_episodes(const Plant& plant, Remarks& remarks);

}  // namespace dsml::engine
