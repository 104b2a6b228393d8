// Sums up how well a sensor's readings were predicted.
#pragma once

#include <numeric>

#include "dsml/results.hpp"
#include "host/inference/fitting/predictors.hpp"

namespace dsml::engine {

/// Of a value. A band without width still holds what only rounding has moved.
inline constexpr double kRoundingReach = 1e-9;

class Scorer {
 public:
  explicit Scorer(std::optional<double> period) : period_(period) {}

  void add(double logged, double predicted, Bounds band) {
    if (std::isnan(logged)) return;
    const auto distance = [&](double from) {
      return std::fabs(period_ ? std::remainder(logged - from, *period_) : logged - from);
    };
    squares_ += kernels::is_tame(predicted) ? std::pow(distance(predicted), 2) : INFINITY;
    const double reach = ((band.high - band.low) / 2) + (kRoundingReach * std::fabs(logged));
    covered_ += std::isinf(reach) || distance(std::midpoint(band.low, band.high)) <= reach ? 1 : 0;
    ++count_;
  }

  void add(double logged, const Forecast& forecast, int state) {
    const double mean = forecast.mean[state];
    const double reach = numeric::kCentralReach * std::sqrt(forecast.variance[state]);
    if (!std::isnan(mean)) add(logged, mean, {mean - reach, mean + reach});
  }

  [[nodiscard]] int count() const { return count_; }
  [[nodiscard]] Score score() const {
    return count_ == 0 ? Score{NAN, NAN} : Score{std::sqrt(squares_ / count_), 1.0 * covered_ / count_};
  }

 private:
  std::optional<double> period_;
  double squares_ = 0;
  int covered_ = 0;
  int count_ = 0;
};

inline void record(FreeRun& course, const std::array<double, 5>& values) {
  const double* value = values.data();
  for (auto* list : {&course.logged, &course.predicted, &course.lower, &course.upper, &course.linear})
    list->push_back(*value++);
}

}  // namespace dsml::engine
