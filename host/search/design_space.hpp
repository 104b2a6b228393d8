// What a design may be made of: points in a region, or safe runs. Either is an item.
#pragma once

#include <memory>
#include <optional>

#include "host/compile/plan.hpp"
#include "host/design/pricing.hpp"
#include "host/numeric/statistics.hpp"

namespace dsml::engine {

using Point = std::vector<double>;

Locations join(const std::vector<Point>& points);
std::vector<Point> split(const Locations& design, int width);

struct Spots;
class Picker;

class DesignSpace {
 public:
  DesignSpace(const DesignSpace&) = delete;
  DesignSpace& operator=(const DesignSpace&) = delete;
  virtual ~DesignSpace() = default;

  [[nodiscard]] const Pricing& pricing() const { return pricing_; }
  [[nodiscard]] virtual int most_items() const = 0;

  [[nodiscard]] virtual Bounds bounds(const Point& item, int axis) const = 0;
  /// A move along an axis that matters; 0 if the search is to leave it alone.
  [[nodiscard]] virtual double scale(const Point& item, int axis) const = 0;

  /// Within the bounds and the limits.
  [[nodiscard]] bool is_allowed(const Point& item) const;
  /// An allowed item near `target`; `fallback` is one.
  [[nodiscard]] Point project(const Point& target, const Point& fallback) const;
  /// A design near this one that costs at most `budget`, if moving its items can give one.
  [[nodiscard]] std::optional<Locations> squeeze(const Locations& design, double budget) const;
  /// Puts allowed items on the candidates, if there is a list.
  [[nodiscard]] virtual Locations snap(Locations design) const { return design; }
  /// Rounds allowed items to digits that someone can set on a rig, unless that breaks a sharp limit.
  [[nodiscard]] Locations tidy_all(const Locations& design) const;

  [[nodiscard]] virtual Point random_item(numeric::Random& random) = 0;
  /// Picks from about `choices` items, for what they would add to `design` at the spots.
  [[nodiscard]] virtual std::unique_ptr<Picker> picker(const Plan& plan, const Locations& design, const Spots& spots,
                                                       int choices, numeric::Random& random) = 0;

  /// Each level from 0 up keeps further from limits that are only known by chance.
  virtual void set_caution(int /*level*/) {}
  /// Moves what a lower level of caution allowed. Empty if nothing is allowed any more.
  [[nodiscard]] virtual Locations retreat(Locations design) { return design; }

 protected:
  /// How hard it tries to bring an item within the limits.
  struct Persistence {
    int repairs;
    int bisections;
    double overshoot;
  };
  /// By how much a limit is broken, and the slopes of that.
  struct Excess {
    double value;
    std::vector<double> slopes;
  };

  DesignSpace(const Plant& plant, Persistence persistence)
      : pricing_(plant), width_(plant.item_width()), persistence_(persistence) {}

  [[nodiscard]] int width() const { return width_; }
  [[nodiscard]] virtual bool meets_limits(const Point& item) const = 0;
  [[nodiscard]] virtual std::optional<Excess> find_excess(const Point& item) const = 0;
  [[nodiscard]] virtual Point tidy(const Point& item) const { return round(item); }

  [[nodiscard]] Point round(const Point& item) const;
  [[nodiscard]] Point clamp(Point item) const;
  [[nodiscard]] std::optional<Point> repair(Point item) const;

 private:
  /// Turns slopes into a direction of descent, per scale and without the axes that are at their bounds. Gives its
  /// squared length.
  double find_descent(const Point& item, std::vector<double>& slopes) const;
  [[nodiscard]] Point moved(Point item, const std::vector<double>& descent, double length) const;

  Pricing pricing_;
  int width_;
  Persistence persistence_;
};

}  // namespace dsml::engine
