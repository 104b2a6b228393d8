#include "host/worlds/lesson.hpp"

#include <numeric>

#include "host/numeric/dense.hpp"

namespace dsml::engine {
namespace {

using kernels::strided;

class LessonMaker {
 public:
  LessonMaker(const WorldPool& pool, int gp, const Locations& locations, bool with_slopes)
      : plan_(pool.plan()),
        tables_(pool.tables()->gps[gp]),
        covariance_(pool.covariance(gp)),
        nodes_(tables_.grid.size),
        count_(plan_.point_count(locations)),
        axes_(with_slopes ? tables_.grid.features : 0),
        made_{count_, kernels::round_up(count_ + 1, 4)} {
    const Matrix features = plan_.features(gp, locations);
    for (int point = 0; point < count_; ++point) {
      for (int axis = 0; axis < kernels::kMostTableFeatures; ++axis)
        made_.places.push_back(axis < features.columns() ? static_cast<float>(features(point, axis)) : 0);
    }
    made_.values.resize(table_size());
    made_.value_slopes.resize(axes_ * table_size());
    add_columns(kValue, made_.values.data());
    for (int node = 0; node < nodes_; ++node)
      strided(made_.values.data(), node, made_.pitch)[count_] = tables_.mean[node];
    for (int axis = 0; axis < axes_; ++axis) {
      add_columns(axis, strided(made_.value_slopes.data(), axis, table_size()));
      const Matrix slopes = among_points(axis);
      made_.covariance_slopes.insert(made_.covariance_slopes.end(), slopes.data(),
                                     strided(slopes.data(), count_, count_));
    }
    invert(plan_.measurement_variances(gp, plan_.process(gp), locations), plan_.process(gp).noise_variance);
    if (plan_.has_instruction(kernels::Op::kStd)) add_variances();
  }

  backend::Lesson take() { return std::move(made_); }

 private:
  static constexpr int kValue = kernels::Stencil<1>::kValue;

  [[nodiscard]] std::ptrdiff_t table_size() const { return std::ptrdiff_t{nodes_} * made_.pitch; }

  /// Calls `visit(point, stencil)`.
  template <class Visit>
  void for_each_point(int axis, const Visit& visit) const {
    kernels::with_features(tables_.grid, [&](auto count) {
      for (int point = 0; point < count_; ++point) {
        const float* place = strided(made_.places.data(), point, kernels::kMostTableFeatures);
        visit(point,
              typename decltype(count)::Place(tables_.grid, [place](int feature) { return place[feature]; }, axis));
      }
    });
  }

  void add_columns(int axis, float* tables) const {
    std::vector<float> column(nodes_);
    for_each_point(axis, [&](int point, const auto& at) {
      std::ranges::fill(column, 0);
      at.for_each_row([&](int first, float weight) {
        const float* from = strided(covariance_.data(), first, nodes_);
        const kernels::Quad own = at.along() * weight;
        const std::ptrdiff_t size = nodes_;
        for (std::ptrdiff_t node = 0; node < size; ++node)
          column[node] += (own[0] * from[node]) + (own[1] * from[size + node]) + (own[2] * from[(2 * size) + node]) +
                          (own[3] * from[(3 * size) + node]);
      });
      for (int node = 0; node < nodes_; ++node) strided(tables, node, made_.pitch)[point] = column[node];
    });
  }

  /// Column p has the covariances of point p with all, or their slopes as it moves.
  [[nodiscard]] Matrix among_points(int axis) const {
    Matrix entries(count_, count_);
    for_each_point(axis, [&](int point, const auto& at) {
      for (int first = 0; first < count_; first += 4) {
        const kernels::Quad four = at.read_four(&made_.values[first], made_.pitch);
        for (int other = first; other < std::min(count_, first + 4); ++other)
          entries(other, point) = four[other - first];
      }
    });
    return entries;
  }

  void invert(const std::vector<double>& variances, double of_plant) {
    // The ridge outweighs the rounding of floats.
    constexpr double kFirstRidge = 2e-6;
    if (count_ == 0) return;
    for (const double variance : variances) made_.added_variances.push_back(static_cast<float>(variance - of_plant));
    Matrix factor;
    for (double ridge = kFirstRidge;; ridge *= 10) {
      factor = among_points(kValue);
      for (int point = 0; point < count_; ++point)
        factor(point, point) += variances[point] + (ridge * std::fabs(factor(point, point)));
      if (numeric::cholesky(factor)) break;
      if (ridge > count_) throw Error("the search's tables are not finite; --sampler exact does without them");
    }
    const Matrix inverse = numeric::inverse_from_factor(factor);
    for (int row = 0; row < count_; ++row) {
      for (int column = 0; column < count_; ++column)
        made_.inverse.push_back(inverse(std::max(row, column), std::min(row, column)));
    }
  }

  /// With k a node's covariances with the points and a = K^-1 k, its variance falls by a'k.
  void add_variances() {
    made_.variance_slopes.resize(made_.value_slopes.size());
    std::vector<double> solved(count_);
    const auto times = [&](const double* row, const auto* vector) {
      return std::inner_product(row, row + count_, vector, 0.0);
    };
    for (int node = 0; node < nodes_; ++node) {
      const float* values = strided(made_.values.data(), node, made_.pitch);
      for (int point = 0; point < count_; ++point)
        solved[point] = times(strided(made_.inverse.data(), point, count_), values);
      made_.variances.push_back(
          static_cast<float>(strided(covariance_.data(), node, nodes_)[node] - times(solved.data(), values)));
      for (int axis = 0; axis < axes_; ++axis) {
        for (int point = 0; point < count_; ++point) {
          const std::ptrdiff_t slot = (axis * table_size()) + (std::ptrdiff_t{node} * made_.pitch) + point;
          const double* slopes = strided(made_.covariance_slopes.data(), (axis * count_) + point, count_);
          made_.variance_slopes[slot] =
              static_cast<float>(2 * solved[point] * (times(slopes, solved.data()) - made_.value_slopes[slot]));
        }
      }
    }
  }

  const Plan& plan_;
  const backend::GpTables& tables_;
  const std::vector<float>& covariance_;
  int nodes_;
  int count_;
  int axes_;
  backend::Lesson made_;
};

}  // namespace

backend::Lesson tabulate_lesson(const WorldPool& pool, int gp, const Locations& locations, bool with_slopes) {
  return LessonMaker(pool, gp, locations, with_slopes).take();
}

}  // namespace dsml::engine
