// The sizes and offsets of a job, for any back end.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "host/backend/backend.hpp"

namespace dsml::backend {

/// The most rows that a low-rank sample appends to one GP; a sample that needs more fails.
inline constexpr int kMaxLowRankRows = 1024;

/// For cases that all have one sampler.
struct JobLayout {
  kernels::Job job;  ///< without its pointers
  std::vector<kernels::GpLayout> gps;
  std::vector<int> plant_rows;  ///< the most shared rows that each GP is drawn from
  int design_points;            ///< the most
  int run_steps;                ///< the most
  kernels::Layout run_layout;   ///< for the runs of any case
  double lane_entries;          ///< of a factor, that take one block as long as a sample's programs and filter may

  [[nodiscard]] bool is_low_rank() const { return job.method == kernels::Method::kLowRank; }
  /// What one thread or block needs for its sample, without the Scratch.
  [[nodiscard]] std::int64_t workspace_bytes() const;
};

/// A step of a task as JobLayout::lane_entries.
double entries_of_step(const Plan& plan, const kernels::TaskPlan& task);

/// The doubles that a sample needs to take a factor from `shared_rows` to `rows`.
using OwnFactorSize = kernels::Offset (*)(int shared_rows, int rows);
kernels::Offset device_own_factor_size(int shared_rows, int rows);

/// How many of `tasks` share a pass over a factor.
int group_size(int tasks, kernels::Method method);

JobLayout lay_out_job(const Plan& plan, const Request& request, std::uint64_t seed,
                      OwnFactorSize own_factor_size = device_own_factor_size, bool traces = false);

/// Splits a request into jobs: cases with one sampler, whose shared_bytes add up to `budget` at most,
/// or a single case. `run` gets each job, and where its cases lie in the request.
std::vector<Tally> run_as_jobs(const Plan& plan, const Request& request, std::int64_t budget,
                               const std::function<std::vector<Tally>(const Request&, std::span<const int>)>& run);

/// Such as "1.2 GB".
std::string describe_bytes(std::int64_t bytes);

}  // namespace dsml::backend
