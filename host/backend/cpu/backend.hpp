// Runs samples on the CPU, shared out over threads.
#pragma once

#include <functional>
#include <optional>

#include "host/backend/cpu/trace.hpp"
#include "host/backend/cpu/worker.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::backend {

/// The second-level cache, or a modest guess.
std::int64_t core_cache_bytes();

/// The arrays behind one SharedBlock.
struct SharedArrays {
  numeric::Buffer points;
  numeric::Buffer factor;
  numeric::Buffer inverse_pivots;
  std::vector<double> targets;
};

class CpuBackend : public Backend {
 public:
  /// Called from several threads at once, with the sample's position in the request.
  using Visitor = std::function<void(std::int64_t, const Trace&)>;

  /// `plan` must outlive the back end. `cache_bytes` only affects the speed.
  CpuBackend(const Plan& plan, std::uint64_t seed, numeric::Threads threads,
             std::int64_t cache_bytes = core_cache_bytes());

  Tally run(const Request& request) override { return trace(request, {}); }
  Tally trace(const Request& request, const Visitor& visit);

  [[nodiscard]] const Plan& plan() const { return plan_; }
  [[nodiscard]] const numeric::Threads& threads() const { return threads_; }

  [[nodiscard]] std::int64_t bytes_needed(const Request& request) override;

 private:
  [[nodiscard]] std::int64_t bytes(const JobLayout& shape, int tile_size) const;
  /// Throws if not even tiles of one sample fit in memory.
  [[nodiscard]] int fit_tile(const JobLayout& shape, std::int64_t samples) const;

  /// Sets the pointers of the shape's blocks.
  void factor(const Request& request, JobLayout& shape);

  const Plan& plan_;
  std::uint64_t seed_;
  numeric::Threads threads_;
  std::vector<CpuWorker> workers_;
  std::int64_t cache_bytes_;
  std::int64_t memory_limit_;
  /// Screening and the certificate ask for the same design many times in a row.
  std::optional<std::pair<Locations, std::shared_ptr<const Basis>>> factored_for_;
  std::vector<SharedArrays> arrays_;
};

}  // namespace dsml::backend
