#include "host/inference/fitting/sensors.hpp"

#include <fmt/format.h>
#include <nlopt.h>

#include "host/inference/fitting/fitted_model.hpp"
#include "host/inference/fitting/free_parameters.hpp"
#include "host/logs/readout.hpp"
#include "host/numeric/banded.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

using numeric::Matrix;

constexpr int kSensorRounds = 4;
/// Of a long log, stretches with about this many residuals in all are used.
constexpr int kMostResiduals = 8000;
constexpr int kStretchRows = 200;
/// Around the first guess.
constexpr double kSmallestFactor = 1e-4;
constexpr double kLargestFactor = 30;
/// Of a state's typical change: keeps the covariance sound where the model leaves a state no noise.
constexpr double kNoiseFloorShare = 1e-4;
constexpr int kEvaluationsOfASize = 150;
constexpr int kSensorDigits = 4;

/// The likelihood of all states' residuals together, with g at the mean of a fit.
class StepLikelihood {
 public:
  StepLikelihood(const Plant& plant, const Dataset& dataset, const Processes& processes)
      : plant_(plant), steps_(dataset.transitions), readout_(plant, dataset.sensor_stds) {
    for (const auto& process : processes) means_.emplace_back(*process);
    std::vector<bool> is_logged(plant.state_count());
    for (int row = 0; row < steps_.rows(); ++row) {
      for (int state = 0; state < plant.state_count(); ++state) {
        if (!std::isnan(steps_.next(row)[state])) is_logged[state] = true;
      }
    }
    for (int state = 0; state < plant.state_count(); ++state) {
      if (is_logged[state]) states_.push_back(state);
    }
    const std::vector<int> rows = choose_rows();
    residuals_ = Matrix(1, static_cast<int>(rows.size()) * width());
    fixed_ = Matrix(residuals_.columns(), 2 * width());
    list_sizes(dataset, processes);
    const std::vector<double> changes = steps_.typical_changes(plant);
    std::optional<Reading> previous;
    for (int place = 0; place < std::ssize(rows); ++place) {
      if (place == 0 || rows[place - 1] != rows[place] - 1 || !steps_.origins()[rows[place]].follows) previous.reset();
      Reading reading = read(rows[place]);
      add_step(place * width(), reading, previous, changes);
      previous = std::move(reading);
    }
  }

  /// Sets those of `sensor_stds` that are open.
  void maximise(std::vector<double>& sensor_stds) {
    std::vector<double> position(open_.size());
    const std::unique_ptr<nlopt_opt_s, decltype(&nlopt_destroy)> optimiser(
        nlopt_create(NLOPT_LN_SBPLX, static_cast<unsigned>(position.size())), nlopt_destroy);
    if (!optimiser) throw Error("NLopt could not start");
    nlopt_set_lower_bounds1(optimiser.get(), std::log(kSmallestFactor));
    nlopt_set_upper_bounds1(optimiser.get(), std::log(kLargestFactor));
    nlopt_set_initial_step1(optimiser.get(), 1);
    nlopt_set_xtol_abs1(optimiser.get(), 1e-3);
    nlopt_set_maxeval(optimiser.get(), kEvaluationsOfASize * static_cast<int>(position.size()));
    total_ = fixed_;
    solved_ = residuals_;
    nlopt_set_min_objective(
        optimiser.get(),
        [](unsigned /*count*/, const double* at, double* /*gradient*/, void* self) {
          return static_cast<StepLikelihood*>(self)->negative_logarithm(at);
        },
        this);
    double ignored = 0;
    nlopt_optimize(optimiser.get(), position.data(), &ignored);
    for (std::size_t index = 0; index < open_.size(); ++index) {
      const int state = open_[index].cause - plant_.part_count();
      if (state >= 0)
        sensor_stds[state] = round_for_print(open_[index].start * std::exp(position[index]), kSensorDigits);
    }
  }

 private:
  /// A standard deviation that is being fitted, and the covariance that one unit of it causes.
  struct OpenSize {
    int cause;
    double start;
    Matrix band;
  };

  [[nodiscard]] int width() const { return static_cast<int>(states_.size()); }

  [[nodiscard]] std::vector<int> choose_rows() const {
    const int most = std::max(kStretchRows, kMostResiduals / width());
    const int spacing = kStretchRows * ((steps_.rows() + most - 1) / most);
    std::vector<int> rows;
    for (int row = 0; row < steps_.rows(); ++row) {
      if (row % spacing < kStretchRows) rows.push_back(row);
    }
    return rows;
  }

  /// The causes of noise are each part's w, then each state's sensor.
  void list_sizes(const Dataset& dataset, const Processes& processes) {
    for (const State& part : plant_.parts()) sizes_.push_back(part.noise_std.value_or(0));
    sizes_.insert(sizes_.end(), dataset.sensor_stds.begin(), dataset.sensor_stds.end());
    for (std::size_t gp = 0; gp < processes.size(); ++gp) {
      const int part = plant_.gp_parts()[gp];
      if (plant_.part(part).noise_std) continue;
      // A fit that has put w at its floor would leave it no way back up.
      const double least = numeric::standard_deviation(dataset.gps[gp].targets) / kLargestFactor;
      open_.push_back({part, std::max(std::sqrt(processes[gp]->noise_variance), least), fixed_});
    }
    for (int state = 0; state < plant_.state_count(); ++state) {
      if (!plant_.part(state).sensor_std)
        open_.push_back({plant_.part_count() + state, dataset.sensor_stds[state], fixed_});
    }
  }

  /// With g's mean taken off the residuals, and its slopes added to those of the step.
  [[nodiscard]] Reading read(int row) const {
    Reading reading{{steps_.arguments(row).begin(), steps_.arguments(row).end()}};
    for (int part = plant_.state_count(); part < plant_.part_count(); ++part) {
      double& value = reading.arguments[plant_.argument_of(part)];
      if (!std::isnan(value)) continue;
      reading.open.push_back(part);
      const auto gp = std::ranges::find(plant_.gp_parts(), part) - plant_.gp_parts().begin();
      value = plant_.part(part).gp ? means_[gp](features_of(plant_, part, reading.arguments)) : 0;
    }
    readout_.linearise(reading, steps_.next(row));
    for (std::size_t gp = 0; gp < means_.size(); ++gp) {
      const int part = plant_.gp_parts()[gp];
      const std::vector<double> point = features_of(plant_, part, reading.arguments);
      if (!std::ranges::all_of(point, kernels::is_tame)) continue;
      if (part < plant_.state_count()) reading.residuals[part] -= means_[gp](point);
      const std::vector<double> slopes = means_[gp].slopes(point);
      for (std::size_t feature = 0; feature < slopes.size(); ++feature) {
        const int variable = index_of(plant_.variables(), plant_.gp(part).features[feature]);
        for (const int state : states_)
          reading.slopes(state, variable) += effect(reading, state, part) * slopes[feature];
      }
    }
    return reading;
  }

  /// Of a part's g + w on a state's residual.
  [[nodiscard]] double effect(const Reading& reading, int state, int part) const {
    if (part < plant_.state_count()) return part == state ? 1 : 0;
    return std::ranges::count(reading.open, part) > 0 ? reading.slopes(state, plant_.argument_of(part)) : 0;
  }

  void add_covariance(int cause, int row, int back, double value) {
    const auto found = std::ranges::find(open_, cause, &OpenSize::cause);
    if (found == open_.end()) {
      fixed_(row, back) += value * sizes_[cause] * sizes_[cause];
    } else {
      found->band(row, back) += value * found->start * found->start;
    }
  }

  void add_step(int first, const Reading& reading, const std::optional<Reading>& previous,
                const std::vector<double>& changes) {
    for (int place = 0; place < width(); ++place) {
      const int state = states_[place];
      const int row = first + place;
      const bool is_logged = kernels::is_tame(reading.residuals[state]);
      fixed_(row, 0) += is_logged && changes[state] > 0 ? std::pow(kNoiseFloorShare * changes[state], 2) : 0;
      if (!is_logged) {
        fixed_(row, 0) = 1;
        continue;
      }
      residuals_(0, row) = reading.residuals[state];
      add_covariance(plant_.part_count() + state, row, 0, 1);
      for (int other_place = 0; other_place < width(); ++other_place) {
        const int other = states_[other_place];
        if (previous && kernels::is_tame(previous->residuals[other])) {
          add_covariance(plant_.part_count() + other, row, width() + place - other_place,
                         -reading.slopes(state, other));
        }
        if (other_place > place || !kernels::is_tame(reading.residuals[other])) continue;
        for (int part = 0; part < plant_.part_count(); ++part) {
          add_covariance(part, row, place - other_place, effect(reading, state, part) * effect(reading, other, part));
        }
        for (int sensed = 0; sensed < plant_.state_count(); ++sensed) {
          add_covariance(plant_.part_count() + sensed, row, place - other_place,
                         reading.slopes(state, sensed) * reading.slopes(other, sensed));
        }
      }
    }
  }

  /// `position` has the logarithm of each open size over its start. It allocates nothing, so it cannot throw.
  double negative_logarithm(const double* position) {
    const std::ptrdiff_t entries = std::ptrdiff_t{fixed_.rows()} * fixed_.columns();
    std::copy_n(fixed_.data(), entries, total_.data());
    for (std::size_t index = 0; index < open_.size(); ++index) {
      const double factor = std::exp(2 * position[index]);
      for (std::ptrdiff_t entry = 0; entry < entries; ++entry)
        total_.data()[entry] += factor * open_[index].band.data()[entry];
    }
    if (!numeric::factor_band(total_)) return HUGE_VAL;
    std::copy_n(residuals_.data(), residuals_.columns(), solved_.data());
    numeric::solve_band(total_, solved_);
    double sum = 0;
    for (int row = 0; row < total_.rows(); ++row)
      sum += std::log(total_(row, 0)) + (solved_(0, row) * solved_(0, row) / 2);
    return sum;
  }

  const Plant& plant_;
  const Transitions& steps_;
  Readout readout_;
  std::vector<MeanFunction> means_;
  std::vector<int> states_;    ///< that some transition has
  std::vector<double> sizes_;  ///< of each cause
  std::vector<OpenSize> open_;
  Matrix residuals_;  ///< one row, step after step
  Matrix fixed_;      ///< the band of their covariance, without the open sizes
  Matrix total_;
  Matrix solved_;
};

}  // namespace

Dataset allow_for_sensors(const Plant& plant, Dataset dataset, std::uint64_t seed, const numeric::Threads& threads) {
  if (dataset.transitions.rows() == 0) return dataset;
  std::vector<std::string> open;
  bool moves_features = false;
  for (int state = 0; state < plant.state_count(); ++state) {
    const std::string& name = plant.part(state).name;
    if (!plant.part(state).sensor_std) open.push_back(name);
    moves_features = moves_features || (plant.has_sensor(state) && index_of(plant.coordinates(), name) >= 0);
  }
  for (int round = 0; round < kSensorRounds && (moves_features || !open.empty()); ++round) {
    const Processes processes = fit_pilot(plant, dataset, seed, threads);
    if (!open.empty()) StepLikelihood(plant, dataset, processes).maximise(dataset.sensor_stds);
    observe_again(plant, processes, dataset);
  }
  const bool has_open_noise =
      std::ranges::any_of(plant.gp_parts(), [&](int part) { return !plant.part(part).noise_std; });
  if (!open.empty() && has_open_noise && std::ranges::none_of(dataset.transitions.origins(), &RowOrigin::follows)) {
    dataset.warnings.push_back(fmt::format(
        "{}: the data has no consecutive steps, so it cannot tell the sensor's noise from the plant's. Try: giving "
        "sensor_std or noise_std, or adding a log.",
        open[0]));
  }
  return dataset;
}

}  // namespace dsml::engine
