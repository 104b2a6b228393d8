// Runs the kernels' filter over logs, on the host.
#pragma once

#include "host/backend/cpu/algebra.hpp"
#include "host/compile/plan.hpp"
#include "host/logs/episodes.hpp"
#include "kernels/filter/filter.hpp"
#include "kernels/filter/knowledge.hpp"

namespace dsml::engine {

using kernels::FilterUse;
using kernels::Innovation;

/// A GP that is known at `points` to within `jitter`; by default, far better than its noise. Its data are zeros.
std::shared_ptr<const Process> at_sites(Kernel kernel, const Matrix& points, double noise_std,
                                        std::optional<double> jitter = {});

class LogFilter {
 public:
  using Filter = kernels::Filter<backend::CpuAlgebra, kernels::Knowledge>;

  struct Place {
    const Episode& episode;
    int instant;

    [[nodiscard]] const Episode::Instant& operator*() const { return episode.instants[instant]; }
  };

  struct Visitor {
    /// Says whether the filter is to take the reading in.
    std::function<bool(Place, int sensor, const Innovation&)> on_reading{};
    /// Follows an instant's readings.
    std::function<void(Place, const Filter&)> on_instant{};
    bool wants_missing = false;  ///< `on_reading` also gets the sensors that gave nothing
  };

  LogFilter(const Plant& plant, const FilterSettings& settings, const Processes& sites);

  [[nodiscard]] int size() const { return plan_.filters[0].logged; }

  /// Gives the place at which it diverged, if it did. Any number of threads may call it.
  [[nodiscard]] std::optional<Place> run(const std::vector<Episode>& episodes, std::span<const double> coordinates,
                                         const FilterSettings& noises, FilterUse use, const Visitor& visitor) const;

  /// For a run that diverges.
  [[noreturn]] void reject(const std::vector<Episode>& episodes, std::span<const double> coordinates,
                           const FilterSettings& noises, const std::string& where) const;

  /// Each GP's features at each step, with the states as the filter has them.
  [[nodiscard]] std::vector<Matrix> find_paths(const std::vector<Episode>& episodes,
                                               std::span<const double> coordinates, const FilterSettings& noises,
                                               Visitor visitor) const;

  /// Of a state along the coordinates, in a run with FilterUse::kSlopes.
  [[nodiscard]] Matrix slopes_of(const Filter& filter, int state) const;

 private:
  const Plant& plant_;
  Plan plan_;
};

}  // namespace dsml::engine
