// What a sample's controller learns from its runs: it has their readings and inputs, and fits them as dsml would their
// logs, by Gauss-Newton on the filter's innovations.
#pragma once

#include "filter.hpp"
#include "knowledge.hpp"

namespace dsml::kernels {

/// The filter's gains are taken as fixed, so near the answer a step may raise the misfit a little and still be right.
DSML_HD inline double allowed_rise(double decrement) { return decrement < 2 ? 0.5 : 0; }
/// Of the longest step, in any parameter's score.
inline constexpr double kLongestScoreStep = 1.5;
/// A Newton decrement, in squared standard deviations of the posterior, that ends a fit.
inline constexpr double kSettledDecrement = 1e-3;
/// The search takes a step below this on trust.
inline constexpr double kRoughDecrement = 4;

template <class Math>
class RunReader {
 public:
  DSML_HD RunReader(const Math& math, const Sample& sample)
      : math_(math),
        runs_(sample.runs()),
        plan_(runs_.job.plan),
        knowledge_(sample),
        shape_(knowledge_.shape()),
        is_rough_(sample.job.is_rough) {}

  DSML_HD void learn() {
    constexpr int kMostSteps = 25;
    place_sites();
    size_ = knowledge_.size();
    knowledge_.write_logged_mean(vector(kMean));
    math_.copy(vector(kMean), size_, knowledge_.coordinates());
    double misfit = linearise(plan_.task_count);
    // Runs that the model cannot follow teach nothing.
    const bool can_follow = is_tame(misfit);
    if (!can_follow) misfit = linearise(0);
    for (int step = 0;; ++step) {
      const Triangle factor = factor_precision(math_, normal_matrix(), size_);
      math_.copy(vector(kPull), size_, vector(kStep));
      factor.solve(math_, vector(kStep));
      const double decrement = math_.dot(vector(kStep), vector(kStep), size_);
      factor.solve_transposed(math_, vector(kStep));
      if (!can_follow || decrement < kSettledDecrement || step == kMostSteps) break;
      if (is_rough_ && step > 0 && decrement < kRoughDecrement) {
        math_.add_scaled(1, vector(kStep), size_, knowledge_.coordinates());
        knowledge_.find_weights(math_);
        break;
      }
      if (!descend(misfit, allowed_rise(decrement))) step = kMostSteps - 1;
    }
    if (shape_.keeps_doubt != 0) find_doubt();
  }

 private:
  enum Vector : std::uint8_t { kMean, kPull, kStep, kStart };

  [[nodiscard]] DSML_HD double* vector(Vector which) const {
    return strided(knowledge_.at(shape_.vectors), which, shape_.pitch);
  }
  [[nodiscard]] DSML_HD double* normal_matrix() const { return knowledge_.at(shape_.normal_matrix); }

  /// A fit of the logs would put them along its estimate of the same path.
  DSML_HD void place_sites() const {
    for (int run = 0; run < plan_.task_count; ++run) {
      const TaskView task = runs_.task(run);
      for (int step = 0; step <= task.last_step(); ++step) {
        for (int gp = 0; gp < plan_.gp_count; ++gp) {
          if (step == task.last_step() && !plan_.gps[gp].follows) continue;
          if (knowledge_.load_point(gp, {task.tape(step), task.features(gp).sources})) knowledge_.offer_site(math_, gp);
        }
      }
    }
  }

  /// Sets the normal equations to those of what the logs say, and gives that misfit.
  [[nodiscard]] DSML_HD double start_with_logs() const {
    for (int slot = 0; slot < triangle_size(size_); ++slot) normal_matrix()[slot] = 0;
    double* offset = knowledge_.at(shape_.sensitivities);
    for (int row = 0; row < size_; ++row) {
      normal_matrix()[triangle_size(row) + row] = 1;
      offset[row] = knowledge_.coordinates()[row] - vector(kMean)[row];
    }
    for (int row = 0; row < shape_.logged; ++row) {
      const double* given = plan_.reals + shape_.precision + triangle_size(row);
      double* own = normal_matrix() + triangle_size(knowledge_.place_of_logged(row));
      for (int gp = -1, first = 0; first <= row; ++gp) {
        const int count = smaller(row + 1 - first, gp < 0 ? shape_.parameters : plan_.filter_gps[gp].logged);
        math_.copy(given + first, count, own + knowledge_.place_of_logged(first));
        first += count;
      }
    }
    for (int row = 0; row < size_; ++row) {
      const double* entries = normal_matrix() + triangle_size(row);
      vector(kPull)[row] = -math_.dot(entries, offset, row + 1);
      math_.add_scaled(-offset[row], entries, row, vector(kPull));
    }
    return -math_.dot(vector(kPull), offset, size_) / 2;
  }

  [[nodiscard]] DSML_HD double add_reading(const Innovation& found) const {
    for (int row = 0; row < size_; ++row) {
      const double weight = found.slopes[row] / found.variance;
      if (weight == 0) continue;
      vector(kPull)[row] += weight * found.error;
      math_.add_scaled(weight, found.slopes, row + 1, normal_matrix() + triangle_size(row));
    }
    return ((found.error * found.error / found.variance) + std::log(found.variance)) / 2;
  }

  /// Sets the normal equations of the logs and the first `runs`, and gives their misfit.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double linearise(int runs) const {
    knowledge_.find_weights(math_);
    double misfit = start_with_logs();
    const Filter filter(math_, knowledge_, FilterUse::kSlopes, knowledge_.at(shape_.estimate));
    for (int run = 0; run < runs; ++run) {
      const TaskView task = runs_.task(run);
      for (int step = 0; step <= task.last_step(); ++step) {
        const Operands readings{task.tape(step), plan_.integers + task.plan().measured};
        const Operands inputs{task.tape(step), plan_.integers + task.plan().inputs};
        for (int sensor = 0; sensor < shape_.sensors; ++sensor) filter.readings()[sensor] = readings[sensor];
        for (int input = 0; input < plan_.input_count; ++input) filter.inputs()[input] = inputs[input];
        if (step == 0) filter.begin(!task.plan().is_point);
        for (int sensor = 0; sensor < shape_.sensors; ++sensor) {
          if (!filter.has_reading(sensor)) continue;
          const Innovation found = filter.compare(sensor, step);
          misfit += add_reading(found);
          filter.absorb(sensor, found);
        }
        if (step < task.last_step() && !filter.predict(step)) return INFINITY;
      }
    }
    return misfit;
  }

  /// Goes as far along the step as lowers the misfit, and linearises there. False if it stays where it was.
  DSML_HD bool descend(double& misfit, double rise) const {
    constexpr int kMostHalvings = 8;
    math_.copy(knowledge_.coordinates(), size_, vector(kStart));
    double share = 1;
    for (int index = 0; index < shape_.parameters; ++index) {
      share = smaller(share, kLongestScoreStep / std::fabs(vector(kStep)[index]));
    }
    for (int halvings = 0;; ++halvings, share /= 2) {
      math_.copy(vector(kStart), size_, knowledge_.coordinates());
      if (halvings < kMostHalvings) math_.add_scaled(share, vector(kStep), size_, knowledge_.coordinates());
      const double found = linearise(plan_.task_count);
      if (halvings == kMostHalvings) return false;
      if (!(found < misfit + rise)) continue;
      misfit = found;
      return true;
    }
  }

  DSML_HD void find_doubt() const {
    const Triangle factor{normal_matrix(), size_};
    for (int row = 0; row < size_; ++row) {
      double* entries = strided(knowledge_.at(shape_.doubt), row, size_);
      for (int column = 0; column < size_; ++column) entries[column] = column == row ? 1 : 0;
      if (row < shape_.parameters) continue;
      factor.solve(math_, entries);
      factor.solve_transposed(math_, entries);
    }
  }

  const Math& math_;
  Sample runs_;
  const PlanView& plan_;
  Knowledge knowledge_;
  const FilterPlan& shape_;
  bool is_rough_;
  int size_ = 0;
};

}  // namespace dsml::kernels
