#include "host/search/run_picker.hpp"

#include <numeric>

#include "host/backend/run_lists.hpp"
#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

constexpr int kMostFootsteps = 24;
constexpr int kMostRunSpots = 96;

double sum_of_squares(const numeric::Matrix& matrix) {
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

RunPicker::RunPicker(const Plan& plan, const Locations& design, std::vector<Point> runs,
                     std::vector<const Footprint*> footprints, const Pricing& pricing, const Spots& spots)
    : Picker(std::move(runs), pricing), footprints_(std::move(footprints)) {
  numeric::Random random(0, 0);
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    const auto all =
        numeric::Matrix::from_rows(spots.features.empty() ? Point{} : spots.features[gp], plan.gps[gp].features);
    look_at_spots(
        beliefs_.emplace_back(Belief{plan.process(gp), all.select_rows(random.choose(kMostRunSpots, all.rows()))}));
  }
  for (const backend::NominalRun& run : backend::rehearse(plan, design)) observe({plan, run.path});
}

void RunPicker::look_at_spots(Belief& belief) {
  belief.whitened = belief.process.whiten(belief.spots);
  const std::vector<double> priors = belief.process.kernel.variances(belief.spots);
  belief.total = std::max(0.0, std::accumulate(priors.begin(), priors.end(), 0.0) - sum_of_squares(belief.whitened)) +
                 ((belief.spots.rows() + 1) * belief.process.noise_variance);
}

void RunPicker::observe(const Footprint& footprint) {
  for (std::size_t gp = 0; gp < beliefs_.size(); ++gp) {
    if (footprint.points[gp].rows() == 0) continue;
    beliefs_[gp].process = beliefs_[gp].process.observing(footprint.points[gp], footprint.noises[gp]);
    look_at_spots(beliefs_[gp]);
  }
}

double RunPicker::gain(int choice) const {
  double sum = 0;
  for (std::size_t gp = 0; gp < beliefs_.size(); ++gp) {
    const Belief& belief = beliefs_[gp];
    const numeric::Matrix& points = footprints_[choice]->points[gp];
    const numeric::Matrix whitened = belief.process.whiten(points);
    numeric::Matrix among = belief.process.kernel.among(points, 0);
    numeric::add_column_gram(-1, whitened, among);
    for (int row = 0; row < among.rows(); ++row) among(row, row) += footprints_[choice]->noises[gp][row];
    if (!numeric::cholesky(among)) continue;
    numeric::Matrix between = belief.process.kernel.between(points, belief.spots);
    numeric::add_product(-1, whitened, belief.whitened, between);
    numeric::solve_lower(among, between);
    sum += sum_of_squares(between) / belief.total;
  }
  return sum;
}

}  // namespace dsml::engine
