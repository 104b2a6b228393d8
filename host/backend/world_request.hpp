// Rollouts in a pool of frozen worlds, for any back end.
#pragma once

#include "host/compile/plan.hpp"
#include "kernels/worlds/job.hpp"

namespace dsml::backend {

/// As kernels::WorldGp.
struct GpTables {
  kernels::Grid grid;
  std::vector<float> mean{};
  std::vector<float> draws{};
  std::vector<float> step_noises{};
};

/// It never changes, so a device keeps it.
struct WorldTables {
  std::vector<GpTables> gps{};
  std::vector<float> normals{};
  // The plan's.
  std::vector<float> reals{};
  std::vector<float> objects{};

  /// A job with only these set. `place(vector)` gives the address at which the kernels will find its elements.
  template <class Place>
  [[nodiscard]] kernels::WorldJob view(const kernels::PlanView& plan, const Place& place) const {
    std::vector<kernels::WorldGp> placed;
    placed.reserve(gps.size());
    for (const GpTables& gp : gps) placed.push_back({gp.grid, place(gp.mean), place(gp.draws), place(gp.step_noises)});
    return {plan, place(reals), place(objects), place(std::move(placed)), place(normals), nullptr, {}, {}, 0, nullptr};
  }
};

/// As kernels::LessonTables.
struct Lesson {
  int points = 0;
  int pitch = 0;
  std::vector<float> places{};
  std::vector<float> values{};
  std::vector<float> value_slopes{};
  std::vector<float> variances{};
  std::vector<float> variance_slopes{};
  std::vector<float> added_variances{};
  std::vector<double> inverse{};
  std::vector<double> covariance_slopes{};
};

struct WorldRequest {
  std::shared_ptr<const WorldTables> tables;
  kernels::Wish wish;
  std::vector<Lesson> lessons{};  ///< for each design, of each GP
  std::vector<kernels::WorldBatch> batches{};

  [[nodiscard]] int rollouts() const {
    return batches.empty() ? 0 : batches.back().first_result + batches.back().count;
  }
  [[nodiscard]] kernels::WorldLayout layout(const engine::Plan& plan) const;

  /// Adds all but the results to what WorldTables::view gave.
  template <class Place>
  void complete(const engine::Plan& plan, const Place& place, kernels::WorldJob& job) const {
    std::vector<kernels::LessonTables> placed;
    placed.reserve(lessons.size());
    for (const Lesson& own : lessons) {
      placed.push_back({own.points, own.pitch, place(own.places), place(own.values), place(own.value_slopes),
                        place(own.variances), place(own.variance_slopes), place(own.added_variances),
                        place(own.inverse), place(own.covariance_slopes)});
    }
    job.lessons = place(std::move(placed));
    job.layout = layout(plan);
    job.wish = wish;
    job.sharpness = kSharpness;
  }

  static constexpr float kSharpness = 10;
};

/// Some consecutive batches of a request.
struct BatchRange {
  int first;
  int count;
};

}  // namespace dsml::backend
