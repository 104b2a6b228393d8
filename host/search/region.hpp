// Where a measurement may be taken: the bounds, design.require and design.candidates.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "host/model/plan.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::search {

using Point = std::vector<double>;

model::Locations join(const std::vector<Point>& points);
std::vector<Point> split(const model::Locations& design, int coordinates);

class Region {
 public:
  /// `scales` are Plan::coordinate_scales. Throws InputError if no point is allowed.
  Region(const model::Plant& plant, std::vector<double> scales);

  /// The same region under other scales, without reading the candidates again.
  void rescale(const model::Plant& plant, std::vector<double> scales);

  /// Within the bounds and design.require.
  [[nodiscard]] bool is_safe(std::span<const double> point) const;
  /// A safe point near `target`; `fallback` is one.
  [[nodiscard]] Point project(const Point& target, const Point& fallback) const;
  /// The nearest candidate to a safe point, or the point itself if there is no list.
  [[nodiscard]] Point snap(const Point& point) const;
  /// An allowed point near any target.
  [[nodiscard]] Point nearest(const Point& target) const { return snap(project(target, closest(anchors_, target))); }
  /// Rounds an allowed point to digits that someone can set on a rig, if it stays allowed.
  [[nodiscard]] Point tidy(const Point& point) const;
  [[nodiscard]] model::Locations tidy_all(const model::Locations& design) const;

  /// Uniform over the region, or over the candidates.
  [[nodiscard]] Point random_point(numeric::Random& random) const;
  /// All the candidates if there are no more than `count`; else random points.
  [[nodiscard]] std::vector<Point> spread(int count, numeric::Random& random) const;

  [[nodiscard]] const std::vector<Bounds>& bounds() const { return bounds_; }
  [[nodiscard]] const std::vector<Point>& candidates() const { return candidates_; }
  [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }

 private:
  void read_candidates(const model::Plant& plant);
  void find_anchors(const model::Plant& plant);
  [[nodiscard]] Point random_in_box(numeric::Random& random) const;
  [[nodiscard]] std::optional<Point> repair(Point point) const;
  [[nodiscard]] const Point& closest(const std::vector<Point>& points, const Point& target) const;

  std::vector<double> scales_;
  std::vector<Bounds> bounds_;
  std::vector<expr::Formula> constraints_;
  std::vector<Point> candidates_;
  std::vector<Point> anchors_;  ///< some safe points
  std::vector<std::string> notes_;
};

}  // namespace dsml::search
