// Cheap guesses, from variances alone, at where another measurement would help.
#pragma once

#include "host/gp/joint_covariance.hpp"
#include "host/sampling/sample_source.hpp"
#include "host/search/region.hpp"

namespace dsml::engine {

/// Places at which it would help to know g.
struct Spots {
  std::vector<std::vector<double>> features{};  ///< for each GP, one point after another
  std::vector<Point> locations{};               ///< the same places as design points, allowed or not

  /// Adds where the plant evaluates, and the controller asks about, each GP at one step.
  void add(const Plan& plan, const backend::Trace& trace, int task, int step);
  void add(const Spots& other);
};

/// The steps that led the worst of some samples to break a constraint, or to come nearest to it.
Spots find_trouble(SampleSource& source, const Locations& design, int samples);

/// Picks items one at a time, each given those before.
class Picker {
 public:
  Picker(const Picker&) = delete;
  Picker& operator=(const Picker&) = delete;
  virtual ~Picker() = default;

  /// The choice that most lowers the summed variance at the spots, each GP's relative to its own, for its cost to the
  /// power of `thrift`. None if all cost more than `budget`.
  std::optional<Point> pick(double thrift = 1, double budget = INFINITY);

 protected:
  Picker(std::vector<Point> choices, const Pricing& pricing);

  [[nodiscard]] const std::vector<Point>& choices() const { return choices_; }
  [[nodiscard]] virtual double gain(int choice) const = 0;
  virtual void take(int choice) = 0;

 private:
  std::vector<Point> choices_;
  std::vector<double> costs_;
};

class PointPicker : public Picker {
 public:
  PointPicker(const Plan& plan, const Locations& design, std::vector<Point> points, const Pricing& pricing,
              const Spots& spots);

  /// The choice with the greatest variance, each GP's relative to its noise.
  Point pick_most_uncertain();

 private:
  [[nodiscard]] double gain(int choice) const override;
  void take(int choice) override;

  const Plan& plan_;
  std::vector<JointCovariance> joints_;      ///< over the choices, then the spots
  std::vector<std::vector<double>> noises_;  ///< for each GP, the variance of a measurement at each choice
};

/// Allowed points at, around and away from the spots.
std::vector<Point> choices_near(const Spots& spots, const Region& region, const Plan& plan, int count,
                                numeric::Random& random);

}  // namespace dsml::engine
