// The vector code that only samples need: draws, growing factors and batches of expansions.
#pragma once

#include <array>

#include "kernels/gp/covariance.hpp"
#include "kernels/gp/factor.hpp"
#include "kernels/random.hpp"

namespace dsml::backend {

/// The height of a factor's panels here: a column of one is a cache line.
inline constexpr int kLinePanel = 8;

/// The most vectors in a batch.
inline constexpr int kBatch = 8;

/// Those in panels that no sample adds to.
constexpr int full_shared_rows(const kernels::Factor& factor) { return factor.shared_rows / kLinePanel * kLinePanel; }

/// With room for the open panel that simd_factor-inl.hpp describes.
constexpr kernels::Offset own_factor_size(int shared_rows, int rows) {
  return kernels::factor_size<kLinePanel>(rows + kLinePanel) -
         kernels::panel_offset<kLinePanel>(shared_rows / kLinePanel);
}

/// For each of `samples` points, the sums of weights[i] k(point, row i) for two sets of weights.
struct BatchExpansion {
  kernels::Covariance kernel;
  int samples;
  const double* points;  ///< kBatch doubles for each feature
  kernels::Points rows;
  int row_count;
  std::array<const double*, 2> weights;  ///< kBatch doubles for each row, and zeros to the end of the last panel
};

/// Where the slopes of a BatchExpansion along its points go. Each entry is kBatch doubles.
struct BatchSlopes {
  double* values;  ///< k(point, row), for whole panels of rows
  double* sums;    ///< for each feature, of each set of weights
  int first_kept;
  int kept;
  double* kept_slopes;  ///< for each feature, those of the `kept` rows alone, without weights

  [[nodiscard]] int kept_index(int feature, int row) const {
    return (feature * kernels::round_up(kept, kLinePanel)) + row;
  }
};

/// Every input array must be readable for numeric::kPadding doubles past its end.
struct SamplerSimd {
  void (*normals)(kernels::Draws draws, kernels::NormalRun run, double* firsts, double* seconds);
  /// The entries before `from`, a multiple of kLinePanel, are solved already.
  void (*solve)(const kernels::Factor& factor, int from, int rows, kernels::Columns columns);
  void (*solve_transposed)(const kernels::Factor& factor, int rows, double* vector);
  void (*append)(const kernels::Factor& factor, int first, kernels::Columns columns);

  /// Solves the full_shared_rows of any number of columns, to the same bits as solve.
  void (*solve_shared)(const kernels::Factor& factor, double* const* columns, int count);
  /// solve_transposed with shared rows only. `batch` has whole panels of rows, each of kBatch doubles,
  /// of which the first `count` matter. The inverse pivots too must fill the last panel.
  void (*solve_transposed_batch)(const kernels::Factor& factor, int rows, int count, double* batch);
  /// Gives kBatch sums for each set of weights.
  void (*expand_batch)(const BatchExpansion& call, double* sums);
  void (*differentiate_batch)(const BatchExpansion& call, const BatchSlopes& out);
  void (*add_scaled_batch)(const double* factors, const double* from, int rows, double* to);
};

SamplerSimd sampler_simd();

}  // namespace dsml::backend
