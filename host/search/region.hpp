// Where a measurement may be taken: the bounds, design.require and design.candidates.
#pragma once

#include "host/io/table.hpp"
#include "host/search/design_space.hpp"

namespace dsml::engine {

class Region : public DesignSpace {
 public:
  Region(const Plant& plant, std::vector<double> scales);

  void adapt(const Sampling& sampling) override;
  void use_up(const Design& earlier) override;
  [[nodiscard]] int most_items() const override;
  [[nodiscard]] std::vector<Bounds> reach() const override { return bounds_; }
  [[nodiscard]] Bounds bounds(const Item& /*point*/, int axis) const override { return bounds_[axis]; }
  [[nodiscard]] double scale(const Item& /*point*/, int axis) const override { return scales_[axis]; }
  [[nodiscard]] Design snap(Design design) const override;
  void annotate(const Design& design, DesignTable& table) const override;
  /// Uniform over the region, or over the candidates.
  [[nodiscard]] std::optional<Item> random_item(numeric::Random& random) override { return random_point(random); }
  /// At, around and away from the spots.
  [[nodiscard]] std::vector<Item> choices(const Spots& spots, int count, numeric::Random& random) override;

  /// An allowed point near any target.
  [[nodiscard]] Item nearest(const Item& target) const {
    return snap({{project(target, anchors_[closest(anchors_, target)])}}).items[0];
  }
  /// All the candidates if there are no more than `count`; else random points.
  [[nodiscard]] std::vector<Item> spread(int count, numeric::Random& random) const;

 private:
  [[nodiscard]] const Plan& plan() const override { return *plan_; }
  [[nodiscard]] Footprint footprint(const Item& point) override { return {*plan_, point.values}; }
  [[nodiscard]] bool meets_limits(const Item& point) const override;
  [[nodiscard]] std::optional<Excess> find_excess(const Item& point) const override;
  [[nodiscard]] Item tidy(const Item& point) const override;

  void read_candidates();
  void find_anchors();
  [[nodiscard]] bool is_free(const Ensemble& plants, int axis) const;
  [[nodiscard]] Item random_in_box(numeric::Random& random) const;
  [[nodiscard]] Item random_point(numeric::Random& random) const;
  /// The candidate that stands for each point.
  [[nodiscard]] std::vector<std::size_t> assign(const Design& design) const;

  const Plant& plant_;
  const Plan* plan_ = nullptr;
  std::vector<double> scales_;
  std::vector<Bounds> bounds_;
  std::vector<expr::Formula> constraints_;
  io::Table::Rest other_columns_;  ///< of the candidates
  bool repeats_;
  std::set<std::size_t> used_;
  std::vector<Item> anchors_;          ///< some allowed points
  std::map<int, double> easy_values_;  ///< of the axes that change nothing
};

}  // namespace dsml::engine
