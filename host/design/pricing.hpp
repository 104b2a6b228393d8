// What a point or a run costs.
#pragma once

#include "host/plant/plant.hpp"

namespace dsml::engine {

/// An item is a point or a run, as Plant::item_width describes it.
class Pricing {
 public:
  explicit Pricing(const Plant& plant);

  /// Throws InputError if it is negative or not finite.
  [[nodiscard]] double of(std::span<const double> item) const;
  /// Of a design: one item after another.
  [[nodiscard]] double total(std::span<const double> design) const;
  /// Along each of an item's numbers.
  [[nodiscard]] std::vector<double> slopes(std::span<const double> item) const;

  /// True if no feature or parameter changes a cost.
  [[nodiscard]] bool is_flat() const;
  [[nodiscard]] bool depends_on(const std::string& name) const;

 private:
  struct Price {
    expr::Formula formula;
    std::size_t variables;
  };

  [[nodiscard]] const Price& price(std::span<const double> item) const {
    return prices_[first_variable_ == 0 ? 0 : static_cast<int>(item[0])];
  }

  std::vector<Price> prices_;
  std::size_t width_;
  std::size_t first_variable_;
};

}  // namespace dsml::engine
