// Shares each request's samples out among the ranks.
#pragma once

#include <optional>

#include "host/backend/backend.hpp"
#include "host/backend/mpi/load_balancer.hpp"
#include "host/backend/mpi/process_group.hpp"

namespace dsml::backend {

class MpiBackend : public Backend {
 public:
  MpiBackend(Backend& local, bool is_gpu, ProcessGroup& group)
      : local_(local), is_gpu_(is_gpu), group_(group), balancer_(group.size()) {}

  std::vector<Tally> run(const Request& request) override;
  void run_worlds(const WorldRequest& request, BatchRange range, std::span<double> results) override;
  [[nodiscard]] std::int64_t bytes_needed(const Request& request) override { return local_.bytes_needed(request); }

 private:
  /// Gives the totals over all ranks of `count` samples from position `first` on, and the time that each rank took.
  std::vector<Tally> run_round(const Request& request, std::int64_t first, std::int64_t count,
                               std::vector<std::int64_t>& microseconds);

  Backend& local_;
  bool is_gpu_;
  ProcessGroup& group_;
  LoadBalancer balancer_;
  std::optional<bool> any_gpu_;
};

}  // namespace dsml::backend
