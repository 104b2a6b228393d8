#include "host/gp/condense.hpp"

#include <algorithm>

#include "host/gp/site_values.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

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

/// With noise that differs between rows or links them, a plain mean is biased and wasteful. This sets the cells'
/// mean residuals by generalised least squares instead, with the covariance that goes with that.
void weigh_cells(const Observations& data, const std::vector<Cell>& cells, const std::vector<double>& fitted,
                 double noise_variance, Observations& result) {
  const auto count = static_cast<int>(cells.size());
  std::vector<int> cell_of(data.rows());
  for (int cell = 0; cell < count; ++cell) {
    for (const int row : cells[cell].rows) cell_of[row] = cell;
  }
  SiteValues means = estimate_site_values(data, count, [&](const Observations& stretch, int first) {
    SiteRows rows{Matrix(count, stretch.rows()), stretch.targets, std::vector(stretch.rows(), noise_variance)};
    for (int row = 0; row < stretch.rows(); ++row) {
      rows.weights(cell_of[first + row], row) = 1;
      rows.targets[row] -= fitted[first + row];
    }
    return rows;
  });
  result.noise.covariance = std::move(means.covariance);
  for (int cell = 0; cell < count; ++cell) {
    result.targets[cell] += means.values(cell, 0);
    result.noise.covariance(cell, cell) -= noise_variance / result.repeats[cell];
  }
}

}  // namespace

CondensedLog condense(const Observations& data, const Process& pilot, int most_cells) {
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
  const bool is_plain = data.noise.variances.empty();
  CondensedLog log{.cells = {}, .scatter_rows = is_plain ? data.rows() - static_cast<int>(cells.size()) : 0};
  std::vector<int> central;
  for (const Cell& cell : cells) {
    std::vector<double> residuals;
    for (const int row : cell.rows) residuals.push_back(data.targets[row] - fitted[row]);
    const auto count = static_cast<double>(residuals.size());
    central.push_back(cell.central_row(points));
    log.cells.targets.push_back(fitted[central.back()] + (is_plain ? numeric::mean(residuals) : 0));
    log.cells.repeats.push_back(count);
    if (is_plain) log.scatter += count * std::pow(numeric::standard_deviation(residuals), 2);
  }
  log.cells.points = data.points.select_rows(central);
  if (!is_plain) weigh_cells(data, cells, fitted, pilot.noise_variance, log.cells);
  return log;
}

}  // namespace dsml::engine
