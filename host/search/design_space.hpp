// Where the items of a design may be: points in a Region, or safe runs in a RunSpace.
#pragma once

#include <set>

#include "host/design/menu.hpp"
#include "host/search/picker.hpp"

namespace dsml::engine {

class DesignSpace {
 public:
  /// All that differs between the search for points and that for runs, but for the members below.
  struct Traits {
    const char* item;    ///< "point" or "run"
    const char* adding;  ///< what progress calls one more
    const char* bounds;  ///< where the problem limits them
    int most_spots;      ///< that a Picker looks at
    // How hard it tries to bring an item within the limits.
    int repairs;
    int bisections;
    double overshoot;
    // The stages of growth without a gain that show it has stalled: under one kernel, and under many.
    std::size_t short_stall;
    std::size_t long_stall;
    bool is_risky;  ///< what an item shows decides where the next is safe
  };

  /// `scales` are Plan::coordinate_scales. Throws InputError if no item is allowed. The plant must outlive it.
  static std::unique_ptr<DesignSpace> of(const Plant& plant, const std::vector<double>& scales);
  DesignSpace(const DesignSpace&) = delete;
  DesignSpace& operator=(const DesignSpace&) = delete;
  virtual ~DesignSpace() = default;

  /// Puts it under a model. That comes before anything but `use_up`, `candidates` and `notes`.
  virtual void adapt(const Sampling& sampling) = 0;
  /// Leaves out the items of earlier rounds, where the problem forbids repeats.
  virtual void use_up(const Design& /*earlier*/) {}
  /// Each level from 0 up keeps further from limits that are only known by chance.
  virtual void set_caution(int /*level*/) {}

  [[nodiscard]] const Traits& traits() const { return traits_; }
  [[nodiscard]] const Pricing& pricing() const { return pricing_; }
  /// Empty unless the problem lists the allowed items.
  [[nodiscard]] const std::vector<Item>& candidates() const { return candidates_; }
  [[nodiscard]] const std::vector<std::string>& notes() const { return notes_; }
  [[nodiscard]] virtual int most_items() const = 0;
  /// False if its samples would be too dear.
  [[nodiscard]] virtual bool has_room_for(const Design& /*design*/) const { return true; }
  /// Of its points along each coordinate. Empty for runs.
  [[nodiscard]] virtual std::vector<Bounds> reach() const { return {}; }
  /// True if samples give the slopes along its axes, which else come from differences.
  [[nodiscard]] bool has_adjoint(const Item& item) const { return item.experiment == Item::kPoint && !plan().joint; }
  [[nodiscard]] virtual Bounds bounds(const Item& item, int axis) const = 0;
  /// A move along an axis that matters; 0 if the search is to leave it alone.
  [[nodiscard]] virtual double scale(const Item& item, int axis) const = 0;

  /// An allowed item near `target`; `fallback` is one.
  [[nodiscard]] Item project(const Item& target, const Item& fallback) const;
  /// A design near this one that costs at most `budget`, if moving its items can give one.
  [[nodiscard]] std::optional<Design> squeeze(Design design, double budget) const;
  /// Puts allowed items on the candidates, if there is a list.
  [[nodiscard]] virtual Design snap(Design design) const { return design; }
  /// Rounds allowed items to digits that someone can set on a rig, unless that breaks a sharp limit.
  [[nodiscard]] Design tidy_all(Design design) const;
  /// Moves what a lower level of caution allowed. Empty if nothing is allowed any more.
  [[nodiscard]] virtual Design retreat(Design design) { return design; }
  /// Says which of a table's columns are free, and adds any others that go with its items.
  virtual void annotate(const Design& design, DesignTable& table) const = 0;

  /// None if it finds no allowed one.
  [[nodiscard]] virtual std::optional<Item> random_item(numeric::Random& random) = 0;
  /// About `count` allowed items, which may depend on the spots.
  [[nodiscard]] virtual std::vector<Item> choices(const Spots& spots, int count, numeric::Random& random) = 0;
  /// Picks from `items`, for what they would add to `design`.
  [[nodiscard]] Picker picker(const Design& design, const std::vector<Item>& items, std::optional<Spots> spots);

 protected:
  /// By how much a limit is broken, and the slopes of that.
  struct Excess {
    double value;
    std::vector<double> slopes;
  };

  DesignSpace(const Plant& plant, Traits traits) : pricing_(plant), traits_(traits) {}

  [[nodiscard]] virtual const Plan& plan() const = 0;
  [[nodiscard]] virtual Footprint footprint(const Item& item) = 0;
  [[nodiscard]] virtual bool meets_limits(const Item& item) const = 0;
  [[nodiscard]] virtual std::optional<Excess> find_excess(const Item& item) const = 0;
  [[nodiscard]] virtual Item tidy(const Item& item) const { return round(item); }

  /// Within the bounds and the limits.
  [[nodiscard]] bool is_allowed(const Item& item) const { return clamp(item) == item && meets_limits(item); }
  [[nodiscard]] Item round(Item item) const;
  [[nodiscard]] Item clamp(Item item) const;
  [[nodiscard]] std::optional<Item> repair(Item item) const;
  /// One of the same experiment if there is any.
  [[nodiscard]] std::size_t closest(const std::vector<Item>& items, const Item& target,
                                    const std::set<std::size_t>& taken = {}) const;

  std::vector<Item> candidates_;
  std::vector<std::string> notes_;

 private:
  /// Turns slopes into a direction of descent, per scale and without the axes that are at their bounds. Gives its
  /// squared length.
  double find_descent(const Item& item, std::vector<double>& slopes) const;
  [[nodiscard]] Item moved(Item item, const std::vector<double>& descent, double length) const;

  Pricing pricing_;
  Traits traits_;
};

}  // namespace dsml::engine
