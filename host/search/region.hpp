// Where a measurement may be taken: the bounds, design.require and design.candidates.
#pragma once

#include <string>
#include <vector>

#include "host/io/table.hpp"
#include "host/sampling/sampling.hpp"
#include "host/search/design_space.hpp"

namespace dsml::engine {

class Region : public DesignSpace {
 public:
  /// `scales` are Plan::coordinate_scales. Throws InputError if no point is allowed.
  Region(const Plant& plant, std::vector<double> scales);

  /// The same region under a model, without reading the candidates again.
  void adapt(const Plant& plant, const Sampling& sampling);

  /// Takes the candidates at these points off the list, unless design.repeats allows them again.
  void use_up(const Locations& points);

  [[nodiscard]] int most_items() const override;
  [[nodiscard]] Bounds bounds(const Point& /*point*/, int axis) const override { return bounds_[axis]; }
  [[nodiscard]] double scale(const Point& /*point*/, int axis) const override { return scales_[axis]; }
  [[nodiscard]] Locations snap(Locations design) const override;
  /// Uniform over the region, or over the candidates.
  [[nodiscard]] Point random_item(numeric::Random& random) override { return random_point(random); }
  [[nodiscard]] std::unique_ptr<Picker> picker(const Plan& plan, const Locations& design, const Spots& spots,
                                               int choices, numeric::Random& random) override;

  /// An allowed point near any target.
  [[nodiscard]] Point nearest(const Point& target) const {
    return snap(project(target, anchors_[closest(anchors_, target)]));
  }
  /// All the candidates if there are no more than `count`; else random points.
  [[nodiscard]] std::vector<Point> spread(int count, numeric::Random& random) const;

  /// Says which of a design's coordinates are free, and adds the other columns of its candidates.
  void annotate(Design& design) const;

  [[nodiscard]] const std::vector<Bounds>& box() const { return bounds_; }
  [[nodiscard]] const std::vector<Point>& candidates() const { return candidates_; }
  [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }

 private:
  [[nodiscard]] bool meets_limits(const Point& point) const override;
  [[nodiscard]] std::optional<Excess> find_excess(const Point& point) const override;
  [[nodiscard]] Point tidy(const Point& point) const override;

  void read_candidates(const Plant& plant);
  void find_anchors(const Plant& plant);
  [[nodiscard]] bool is_free(const Plant& plant, const Sampling& sampling, int axis) const;
  [[nodiscard]] Point random_in_box(numeric::Random& random) const;
  [[nodiscard]] Point random_point(numeric::Random& random) const;
  [[nodiscard]] std::size_t closest(const std::vector<Point>& points, const Point& target,
                                    const std::set<std::size_t>& taken = {}) const;
  /// The candidate that stands for each point.
  [[nodiscard]] std::vector<std::size_t> assign(const std::vector<Point>& points) const;

  std::vector<double> scales_;
  std::vector<Bounds> bounds_;
  std::vector<expr::Formula> constraints_;
  std::vector<Point> candidates_;
  io::Table::Rest other_columns_;  ///< of the candidates
  bool repeats_;
  std::set<std::size_t> used_;
  std::vector<Point> anchors_;         ///< some allowed points
  std::map<int, double> easy_values_;  ///< of the axes that change nothing
  std::vector<std::string> notes_;
};

}  // namespace dsml::engine
