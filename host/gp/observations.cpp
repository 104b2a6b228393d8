#include "host/gp/observations.hpp"

#include <numeric>

#include "dsml/error.hpp"
#include "host/numeric/banded.hpp"

namespace dsml::engine {

bool AddedNoise::is_linked() const {
  return std::ranges::any_of(links, [](double link) { return link != 0; });
}

void AddedNoise::add_to(numeric::Matrix& total) const {
  for (int row = 0; row < std::ssize(variances); ++row) total(row, row) += variances[row];
  for (int row = 1; row < std::ssize(links); ++row) total(row, row - 1) += links[row];
  for (int column = 0; column < covariance.columns(); ++column) {
    for (int row = column; row < covariance.rows(); ++row) total(row, column) += covariance(row, column);
  }
}

numeric::Matrix AddedNoise::factor_with(std::span<const double> others) const {
  numeric::Matrix band(static_cast<int>(others.size()), links.empty() ? 1 : 2);
  for (int row = 0; row < band.rows(); ++row) {
    band(row, 0) = others[row] + (variances.empty() ? 0 : variances[row]);
    if (!links.empty()) band(row, 1) = links[row];
  }
  if (!numeric::factor_band(band)) throw Error("the noise of the data has no positive variance");
  return band;
}

Observations Observations::select(std::span<const int> chosen) const {
  Observations subset{points.select_rows(chosen), {}};
  const int dense = noise.covariance.rows() > 0 ? subset.rows() : 0;
  subset.noise.covariance = {dense, dense};
  for (int place = 0; place < subset.rows(); ++place) {
    const int row = chosen[place];
    subset.targets.push_back(targets[row]);
    if (!repeats.empty()) subset.repeats.push_back(repeats[row]);
    if (!noise.variances.empty()) subset.noise.variances.push_back(noise.variances[row]);
    if (!noise.links.empty())
      subset.noise.links.push_back(place > 0 && chosen[place - 1] == row - 1 ? noise.links[row] : 0);
    for (int other = place; other < dense; ++other) {
      subset.noise.covariance(other, place) =
          noise.covariance(std::max(row, chosen[other]), std::min(row, chosen[other]));
    }
  }
  return subset;
}

Observations Observations::stretch(int first, int count) const {
  std::vector<int> chosen(std::min(count, rows() - first));
  std::iota(chosen.begin(), chosen.end(), first);
  return select(chosen);
}

void Observations::append(const numeric::Matrix& new_points, std::span<const double> values,
                          std::span<const double> variances) {
  if (!noise.variances.empty() || std::ranges::any_of(variances, [](double variance) { return variance > 0; })) {
    noise.variances.resize(rows());
    noise.variances.insert(noise.variances.end(), variances.begin(), variances.end());
    noise.links.resize(noise.variances.size());
  }
  points = points.stacked_on(new_points);
  targets.insert(targets.end(), values.begin(), values.end());
}

}  // namespace dsml::engine
