// The earlier measurements of a problem, as observations of each GP's g + w.
#pragma once

#include <string>
#include <vector>

#include "host/model/plant.hpp"
#include "host/numeric/matrix.hpp"

namespace dsml::model {

struct RowOrigin {
  int source;
  int line;
  bool follows;  ///< the row before is the step before, in one log
};

struct Observations {
  numeric::Matrix points{};  ///< a column for each feature
  std::vector<double> targets{};
  std::vector<double> repeats{};  ///< how many measurements each target is the mean of; if empty, one

  [[nodiscard]] double repeats_of(int row) const { return repeats.empty() ? 1 : repeats[row]; }
  [[nodiscard]] int rows() const { return points.rows(); }
  [[nodiscard]] Observations select(std::span<const int> chosen) const;
};

/// Every GP has the same rows.
struct Dataset {
  std::vector<Observations> gps{};
  std::vector<RowOrigin> origins{};
  std::vector<std::string> sources{};
  std::vector<std::string> notes{};

  [[nodiscard]] std::string where(int row) const;
};

Dataset load_dataset(const Plant& plant);

}  // namespace dsml::model
