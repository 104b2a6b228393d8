// Runs samples on the CPU, shared out over threads.
#pragma once

#include <functional>

#include "host/backend/cpu/lazy_case.hpp"
#include "host/backend/cpu/trace.hpp"
#include "host/backend/cpu/worker.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::backend {

/// The second-level cache, or a modest guess.
std::int64_t core_cache_bytes();

class CpuBackend : public Backend {
 public:
  /// Called from several threads at once, with the sample's position among all of the request's.
  using Visitor = std::function<void(std::int64_t, const Trace&)>;

  /// `plan` must outlive the back end. `cache_bytes` only affects the speed.
  CpuBackend(const Plan& plan, std::uint64_t seed, numeric::Threads threads,
             std::int64_t cache_bytes = core_cache_bytes());

  std::vector<Tally> run(const Request& request) override { return trace(request, {}); }
  std::vector<Tally> trace(const Request& request, const Visitor& visit);
  void run_worlds(const WorldRequest& request, BatchRange range, std::span<double> results) override;

  [[nodiscard]] const Plan& plan() const { return plan_; }
  [[nodiscard]] std::uint64_t seed() const { return seed_; }
  [[nodiscard]] const numeric::Threads& threads() const { return threads_; }

  [[nodiscard]] std::int64_t bytes_needed(const Request& request) override;

 private:
  [[nodiscard]] std::int64_t bytes(const Request& job, const JobLayout& shape, int tile_size) const;
  /// Throws if not even tiles of one sample fit in memory.
  [[nodiscard]] int fit_tile(const Request& job, const JobLayout& shape) const;

  /// `positions` has that of each case's first sample, for `visit`.
  std::vector<Tally> run_job(const Request& job, std::span<const std::int64_t> positions, const Visitor& visit);

  const Plan& plan_;
  std::uint64_t seed_;
  numeric::Threads threads_;
  std::vector<CpuWorker> workers_;
  std::vector<std::pair<std::vector<float>, std::vector<double>>> world_rooms_{workers_.size()};
  std::int64_t cache_bytes_;
  std::int64_t memory_limit_;
  /// Screening and the certificate ask for the same design many times in a row.
  RowsCache last_rows_;
};

}  // namespace dsml::backend
