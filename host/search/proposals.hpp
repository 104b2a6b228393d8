// Cheap guesses, from variances alone, at where another measurement would help.
#pragma once

#include "host/model/joint_covariance.hpp"
#include "host/search/region.hpp"
#include "host/search/sample_source.hpp"

namespace dsml::search {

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

/// Picks points one at a time, each given those before.
class GreedyPicker {
 public:
  GreedyPicker(const Plan& plan, const Locations& design, std::vector<Point> choices, const Spots& spots);

  /// The choice that most lowers the summed variance at the spots, each GP's relative to its own.
  Point pick_for_spots();
  /// The choice with the greatest variance, each GP's relative to its noise.
  Point pick_most_uncertain();

 private:
  Point take(const std::vector<double>& scores);

  const Plan& plan_;
  std::vector<Point> choices_;
  std::vector<model::JointCovariance> joints_;  ///< over the choices, then the spots
  std::vector<std::vector<double>> noises_;     ///< for each GP, the variance of a measurement at each choice
};

/// Allowed points at, around and away from the spots.
std::vector<Point> choices_near(const Spots& spots, const Region& region, const Plan& plan, int count,
                                numeric::Random& random);

}  // namespace dsml::search
