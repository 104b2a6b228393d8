// What a controller believes of the parameters and of g, where a filter reads the logs. All of it is one lane's work.
#pragma once

#include "../program/filter_plan.hpp"
#include "../sample/sample.hpp"
#include "triangle.hpp"

namespace dsml::kernels {

/// One GP's g, given its sites.
struct SiteModel {
  Covariance kernel;
  Points points;
  Triangle factor;  ///< without data if g is known
  const double* weights;
  const double* doubt;  ///< the covariance of its coordinates, or null to take them as certain
  int doubt_pitch;
  Columns room;  ///< for covariances and their slopes, and one more

  /// Gives the mean, and leaves the covariances with the sites in `room`. `slopes` may be null.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD double mean(const Math& math, const double* point, double* slopes) const {
    math.covariances(kernel, point, points, factor.rows, room[0], slopes == nullptr ? 0 : room.stride);
    for (int feature = 0; slopes != nullptr && feature < kernel.features; ++feature) {
      slopes[feature] = math.dot(room[feature + 1], weights, factor.rows);
    }
    return math.dot(room[0], weights, factor.rows);
  }

  /// Follows `mean` at the same point, which must have had slopes if this has. It leaves the covariances whitened.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD double variance(const Math& math, const double* point, double* slopes) const {
    const int rows = factor.data == nullptr ? 0 : factor.rows;
    double* explained = room[kernel.features + 1];
    Triangle{factor.data, rows}.solve(math, room[0]);
    for (int row = 0; row < rows; ++row) {
      explained[row] =
          room[0][row] - (doubt == nullptr ? 0 : math.dot(strided(doubt, row, doubt_pitch), room[0], rows));
    }
    const double left = factor.data == nullptr ? 0 : prior_variance(kernel, point) - math.dot(room[0], explained, rows);
    if (slopes != nullptr) Triangle{factor.data, rows}.solve_transposed(math, explained);
    for (int feature = 0; slopes != nullptr && feature < kernel.features; ++feature) {
      slopes[feature] =
          slope_sum_at(kernel, feature, point, {point, 1}) - (2 * math.dot(room[feature + 1], explained, rows));
    }
    return larger(0.0, left);
  }
};

class Knowledge {
 public:
  static constexpr bool kHasCoordinates = true;

  DSML_HD Knowledge(const PlanView& plan, double* memory) : plan_(plan), shape_(*plan.filter), memory_(memory) {}
  /// The sample must outlive it.
  DSML_HD explicit Knowledge(const Sample& sample)
      : Knowledge(sample.job.plan, sample.space.memory + sample.job.layout.knowledge) {
    if (sample.of.controller_knows_plant) known_plant_ = &sample;
  }

  [[nodiscard]] DSML_HD const PlanView& plan() const { return plan_; }
  [[nodiscard]] DSML_HD const FilterPlan& shape() const { return shape_; }
  [[nodiscard]] DSML_HD double* at(int offset) const { return memory_ + offset; }
  [[nodiscard]] DSML_HD double* coordinates() const { return at(shape_.coordinates); }
  [[nodiscard]] DSML_HD const double* scores() const {
    return known_plant_ == nullptr ? coordinates() : at(shape_.world);
  }
  /// Of each noise, then of each sensor.
  [[nodiscard]] DSML_HD double* variances() const { return at(shape_.own_variances); }
  /// Room for the features of one point.
  [[nodiscard]] DSML_HD double* point() const { return at(shape_.columns); }

  [[nodiscard]] DSML_HD int sites(int gp) const { return static_cast<int>(*at(plan_.filter_gps[gp].count)); }
  /// Among the coordinates. That of PlanView::gp_count is their number.
  [[nodiscard]] DSML_HD int first_coordinate(int gp) const {
    int first = shape_.parameters;
    for (int before = 0; before < gp; ++before) first += sites(before);
    return first;
  }
  [[nodiscard]] DSML_HD int size() const { return first_coordinate(plan_.gp_count); }
  /// Where one of the logs' coordinates lies, now that sites may have been added.
  [[nodiscard]] DSML_HD int place_of_logged(int index) const {
    int place = index;
    for (int gp = 0, end = shape_.parameters; gp < plan_.gp_count; ++gp) {
      end += plan_.filter_gps[gp].logged;
      if (index >= end) place += sites(gp) - plan_.filter_gps[gp].logged;
    }
    return place;
  }

  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD SiteModel gp(int index, bool with_doubt) const {
    if (known_plant_ != nullptr) {
      const GpView own = known_plant_->gp(index);
      const SharedRows& rows = own.shared.plant;
      const Columns room{own.slopes(), known_plant_->job.layout.column_stride, 0};
      return {rows.kernel, rows.points, {nullptr, rows.rows}, own.path_weights(), nullptr, 0, room};
    }
    const FilterGp& own = plan_.filter_gps[index];
    return {{plan_.site_terms + own.first_term, own.term_count, plan_.gps[index].features},
            {at(own.points), own.stride},
            {at(own.factor), sites(index)},
            at(own.weights),
            with_doubt ? strided(at(shape_.doubt), first_coordinate(index), size() + 1) : nullptr,
            size(),
            {point() + kMaxFeatures, own.stride, 0}};
  }

  /// Goes back to what the logs say.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD void recall(const Math& math) const {
    math.copy(plan_.reals + shape_.variances, shape_.noises + shape_.sensors, variances());
    for (int gp = 0; gp < plan_.gp_count; ++gp) {
      const FilterGp& own = plan_.filter_gps[gp];
      *at(own.count) = own.logged;
      math.copy(plan_.reals + own.logged_factor, triangle_size(own.logged), at(own.factor));
      for (int feature = 0; feature < plan_.gps[gp].features; ++feature) {
        math.copy(strided(plan_.reals + own.logged_points, feature, own.logged), own.logged,
                  strided(at(own.points), feature, own.stride));
      }
    }
    if (shape_.keeps_doubt != 0)
      math.copy(plan_.reals + shape_.covariance, shape_.logged * shape_.logged, at(shape_.doubt));
    write_logged_mean(coordinates());
    find_weights(math);
  }

  DSML_HD void write_logged_mean(double* vector) const {
    for (int index = size() - 1; index >= 0; --index) vector[index] = 0;
    for (int index = 0; index < shape_.logged; ++index)
      vector[place_of_logged(index)] = plan_.reals[shape_.mean + index];
  }

  /// Must follow any change of the coordinates.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD void find_weights(const Math& math) const {
    for (int index = 0; index < plan_.gp_count; ++index) {
      const FilterGp& own = plan_.filter_gps[index];
      math.copy(coordinates() + first_coordinate(index), sites(index), at(own.weights));
      Triangle{at(own.factor), sites(index)}.solve_transposed(math, at(own.weights));
    }
  }

  /// Makes `point` a site if the others leave enough of g open there. That moves the later coordinates. As the room
  /// runs out it asks for more, so that late steps in new places still get theirs.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD void offer_site(const Math& math, int index) const {
    constexpr double kLeastGainPerJitter = 10;
    constexpr double kRangeOfGains = 18;
    const FilterGp& own = plan_.filter_gps[index];
    const SiteModel model = gp(index, false);
    const int row = model.factor.rows;
    if (row == own.capacity) return;
    math.covariances(model.kernel, point(), model.points, row, model.room[0], 0);
    const double open = model.variance(math, point(), nullptr);
    const double room_left = static_cast<double>(own.capacity - row) / (own.capacity - own.logged);
    const double wanted = prior_variance(model.kernel, point()) * decayed(2 + (kRangeOfGains * room_left));
    if (!(open > larger(wanted, kLeastGainPerJitter * own.jitter))) return;
    math.copy(model.room[0], row, at(own.factor) + triangle_size(row));
    at(own.factor)[triangle_size(row) + row] = 1 / std::sqrt(open + own.jitter);
    for (int feature = 0; feature < model.kernel.features; ++feature) {
      strided(at(own.points), feature, own.stride)[row] = point()[feature];
    }
    ++*at(own.count);
  }

  /// Gathers `point`. False if one of its features has diverged.
  [[nodiscard]] DSML_HD bool load_point(int index, Operands features) const {
    bool tame = true;
    for (int feature = 0; feature < plan_.gps[index].features; ++feature) {
      point()[feature] = features[feature];
      tame = tame && is_tame(features[feature]);
    }
    return tame;
  }

  /// The value of mean_ or std_. `slopes` may be null.
  template <class Math>
  DSML_DEVICE_NOINLINE DSML_HD double answer(const Math& math, Op op, int index, Operands features,
                                             double* slopes) const {
    const bool tame = load_point(index, features);
    const SiteModel model = gp(index, op == Op::kStd);
    double value = tame ? model.mean(math, point(), slopes) : NAN;
    if (tame && op == Op::kStd) value = std::sqrt(model.variance(math, point(), slopes));
    for (int feature = 0; slopes != nullptr && (!tame || op == Op::kStd) && feature < model.kernel.features;
         ++feature) {
      slopes[feature] = value > 0 ? slopes[feature] / (2 * value) : value;
    }
    return value;
  }

  /// Of g, at the point of the last answer.
  template <class Math>
  [[nodiscard]] DSML_HD double last_variance(const Math& math, int index, bool with_doubt) const {
    return gp(index, with_doubt).variance(math, point(), nullptr);
  }

 private:
  const PlanView& plan_;
  const FilterPlan& shape_;
  double* memory_;
  const Sample* known_plant_ = nullptr;
};

/// Knowledge::answer, with the slopes after the value. It keeps the Knowledge out of its caller's registers.
template <class Math>
DSML_DEVICE_NOINLINE DSML_HD void know_with_slopes(const Math& math, const Sample sample, Op op, int gp,
                                                   Operands features, double* found) {
  found[0] = Knowledge(sample).answer(math, op, gp, features, found + 1);
}

}  // namespace dsml::kernels
