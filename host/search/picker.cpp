#include "host/search/picker.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

constexpr int kMostFootsteps = 24;
/// Keeps a choice that costs nothing from winning with no gain.
constexpr double kLeastCostShare = 1e-3;
/// What a choice teaches of parameters shows only in samples. So where g has little to gain, new choices get their
/// turn.
constexpr double kNovelty = 1e-3;
constexpr double kNoveltyLoss = 1e3;

double sum_of_squares(const Matrix& matrix) {
  const double* end = kernels::strided(matrix.data(), matrix.columns(), matrix.rows());
  return std::inner_product(matrix.data(), end, matrix.data(), 0.0);
}

}  // namespace

Footprint::Footprint(const Plan& plan, const Locations& path) {
  const int steps = plan.point_count(path);
  const int kept = std::min(steps, kMostFootsteps);
  Locations some;
  for (int index = 0; index < kept; ++index) {
    std::ranges::copy(plan.point(path, ((2 * index) + 1) * steps / (2 * kept)), std::back_inserter(some));
  }
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    points.push_back(plan.features(gp, some));
    for (double& noise : noises.emplace_back(plan.measurement_variances(gp, plan.process(gp), some))) {
      noise = std::max(noise * kept / steps, plan.process(gp).least_variance);
    }
  }
}

Picker::Picker(const Plan& plan, std::vector<Choice> choices, std::optional<Spots> spots, int most_spots)
    : choices_(std::move(choices)),
      has_spots_(spots.has_value()),
      novelties_(choices_.size(), plan.joint ? kNovelty : 0) {
  numeric::Random random(0, 0);
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    std::vector<double> points;
    for (const Choice& choice : choices_) {
      const Matrix& own = choice.footprint.points[gp];
      for (int row = 0; row < own.rows(); ++row) std::ranges::copy(own.row(row), std::back_inserter(points));
    }
    const Matrix all = Matrix::from_rows(spots ? spots->features[gp] : std::vector<double>{}, plan.gps[gp].features);
    beliefs_.push_back({plan.process(gp), all.select_rows(random.choose(most_spots, all.rows())),
                        Matrix::from_rows(points, all.columns())});
  }
}

void Picker::take(const Footprint& footprint) {
  for (std::size_t gp = 0; gp < beliefs_.size() && footprint.points[gp].rows() > 0; ++gp) {
    beliefs_[gp].process = beliefs_[gp].process.observing(footprint.points[gp], footprint.noises[gp]);
  }
}

void Picker::add_gains(int gp, std::vector<double>& gains) const {
  const auto& [process, spots, points] = beliefs_[gp];
  const Matrix at_spots = process.whiten(spots);
  const std::vector<double> priors = process.kernel.variances(spots);
  const double total = std::max(0.0, std::accumulate(priors.begin(), priors.end(), 0.0) - sum_of_squares(at_spots)) +
                       ((spots.rows() + 1) * process.noise_variance);
  const Matrix whitened = process.whiten(points);
  Matrix covariances = process.kernel.between(spots, points);
  numeric::add_product(-1, at_spots, whitened, covariances);

  for (int index = 0, first = 0; index < std::ssize(choices_); ++index) {
    const Footprint& own = choices_[index].footprint;
    const int count = own.points[gp].rows();
    Matrix among = process.kernel.among(own.points[gp]);
    numeric::add_row_gram(-1, whitened.columns_as_rows(first, count), among);
    Matrix shown = covariances.columns_as_rows(std::exchange(first, first + count), count);
    for (int row = 0; row < count; ++row) among(row, row) = std::max(0.0, among(row, row)) + own.noises[gp][row];
    if (!numeric::cholesky(among)) continue;
    numeric::solve_lower(among, shown);
    gains[index] += sum_of_squares(shown) / total;
    for (int row = 0; !has_spots_ && row < count; ++row)
      gains[index] += std::log(std::pow(among(row, row), 2) / own.noises[gp][row]);
  }
}

std::optional<Item> Picker::pick(double thrift, double budget) {
  if (std::ranges::none_of(choices_, [&](const Choice& choice) { return choice.cost <= budget; })) return std::nullopt;
  std::vector<double> gains = novelties_;
  for (int gp = 0; gp < std::ssize(beliefs_); ++gp) add_gains(gp, gains);
  const double least_cost = (kLeastCostShare * std::ranges::max_element(choices_, {}, &Choice::cost)->cost) + 1e-50;
  const int best = std::ranges::max(numeric::indices(static_cast<int>(gains.size())), {}, [&](int index) {
    const double cost = choices_[index].cost;
    return std::pair{cost <= budget, gains[index] / std::pow(std::max(cost, least_cost), thrift)};
  });
  take(choices_[best].footprint);
  novelties_[best] /= kNoveltyLoss;
  return choices_[best].item;
}

}  // namespace dsml::engine
