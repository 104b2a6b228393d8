// The sizes and offsets of a job, for any back end.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "host/backend/backend.hpp"

namespace dsml::backend {

/// The most rows that a low-rank sample appends to one GP; a sample that needs more fails.
inline constexpr int kMaxLowRankRows = 1024;

struct JobLayout {
  std::vector<kernels::SharedBlock> blocks;  ///< without their pointers
  kernels::Job job;                          ///< likewise
  bool is_low_rank;

  /// What one thread or block needs for its sample, without the hot vectors.
  [[nodiscard]] std::int64_t workspace_bytes() const;
  /// What all samples share.
  [[nodiscard]] std::int64_t shared_bytes() const;
};

/// The doubles that a sample needs to take a factor from `shared_rows` to `rows`.
using OwnFactorSize = kernels::Offset (*)(int shared_rows, int rows);
kernels::Offset device_own_factor_size(int shared_rows, int rows);

JobLayout lay_out_job(const Plan& plan, const Request& request, std::uint64_t seed,
                      OwnFactorSize own_factor_size = device_own_factor_size, bool traces = false);

/// The design's features, then the basis: the shared rows of one GP that follow its data.
numeric::Matrix added_points(const Plan& plan, const Request& request, int gp);

/// The values of a GP's first SharedBlock::given_rows rows.
std::vector<double> given_values(const Plan& plan, const Request& request, int gp);

/// Such as "1.2 GB".
std::string describe_bytes(std::int64_t bytes);

}  // namespace dsml::backend
