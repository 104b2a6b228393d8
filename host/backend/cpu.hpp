// Runs samples on the CPU, one at a time on each thread.
#pragma once

#include <functional>

#include "host/backend/shape.hpp"
#include "host/backend/trace.hpp"
#include "host/numeric/pages.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::backend {

class CpuBackend : public Backend {
 public:
  /// Called from several threads at once, with the sample's position in the request.
  using Visitor = std::function<void(std::int64_t, const Trace&)>;

  /// `plan` must outlive the back end.
  CpuBackend(const Plan& plan, std::uint64_t seed, numeric::Threads threads);

  Tally run(const Request& request) override { return trace(request, {}); }
  Tally trace(const Request& request, const Visitor& visit);

  [[nodiscard]] const Plan& plan() const { return plan_; }
  [[nodiscard]] const numeric::Threads& threads() const { return threads_; }

  [[nodiscard]] std::int64_t bytes_needed(const Request& request) override;

 private:
  struct Worker {
    numeric::Pages memory{};
    std::vector<int> marks{};
    bool is_ready = false;
  };

  static kernels::Workspace prepare(Worker& worker, const kernels::Job& job);
  std::int64_t require_memory(const Shape& shape) const;  // NOLINT(modernize-use-nodiscard)

  const Plan& plan_;
  std::uint64_t seed_;
  numeric::Threads threads_;
  std::vector<Worker> workers_;
  std::int64_t memory_limit_;
};

}  // namespace dsml::backend
