#include "host/fitting/condense.hpp"

#include <algorithm>

#include "host/numeric/statistics.hpp"

namespace dsml::fitting {
namespace {

using numeric::Matrix;

/// Each feature in units of its range.
Matrix normalised(Matrix points) {
  for (int feature = 0; feature < points.columns(); ++feature) {
    const auto [low, high] = std::ranges::minmax(points.column(feature));
    for (double& value : points.column(feature)) value = high > low ? (value - low) / (high - low) : 0;
  }
  return points;
}

struct Cell {
  Cell(const Matrix& points, std::span<int> members) : rows(members) {
    for (int feature = 0; feature < points.columns(); ++feature) {
      const auto [low, high] = std::ranges::minmax(rows, {}, [&](int row) { return points(row, feature); });
      const double extent = points(high, feature) - points(low, feature);
      if (extent <= width) continue;
      width = extent;
      widest = feature;
      middle = points(low, feature) + (extent / 2);
    }
  }

  [[nodiscard]] int central_row(const Matrix& points) const {
    std::vector<double> centre(points.columns());
    for (int feature = 0; feature < points.columns(); ++feature) {
      for (const int row : rows) centre[feature] += points(row, feature) / static_cast<double>(rows.size());
    }
    return *std::ranges::min_element(rows, {}, [&](int row) {
      double squared = 0;
      for (int feature = 0; feature < points.columns(); ++feature) {
        squared += (points(row, feature) - centre[feature]) * (points(row, feature) - centre[feature]);
      }
      return squared;
    });
  }

  std::span<int> rows;
  double width = 0;
  int widest = 0;
  double middle = 0;
};

}  // namespace

CondensedLog condense(const model::Observations& data, const model::Process& pilot, int most_cells) {
  if (data.rows() <= most_cells) return {data};
  constexpr double kLeastWidth = 1e-9;
  const Matrix points = normalised(data.points);
  std::vector<int> order = numeric::indices(data.rows());
  std::vector<Cell> cells = {Cell(points, order)};
  while (std::ssize(cells) < most_cells) {
    Cell& cell = *std::ranges::max_element(cells, {}, &Cell::width);
    if (cell.width < kLeastWidth) break;
    const auto upper =
        std::ranges::stable_partition(cell.rows, [&](int row) { return points(row, cell.widest) < cell.middle; });
    cell = Cell(points, cell.rows.first(cell.rows.size() - upper.size()));
    cells.emplace_back(points, std::span(upper.begin(), upper.size()));
  }

  const std::vector<double> fitted = pilot.means(data.points);
  CondensedLog log{.cells = {}, .scatter_rows = data.rows() - static_cast<int>(cells.size())};
  std::vector<int> central;
  for (const Cell& cell : cells) {
    std::vector<double> residuals;
    for (const int row : cell.rows) residuals.push_back(data.targets[row] - fitted[row]);
    const auto count = static_cast<double>(residuals.size());
    central.push_back(cell.central_row(points));
    log.cells.targets.push_back(fitted[central.back()] + numeric::mean(residuals));
    log.cells.repeats.push_back(count);
    log.scatter += count * std::pow(numeric::standard_deviation(residuals), 2);
  }
  log.cells.points = data.points.select_rows(central);
  return log;
}

}  // namespace dsml::fitting
