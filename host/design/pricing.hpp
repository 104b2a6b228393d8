// What a point or a run costs.
#pragma once

#include "host/design/design.hpp"
#include "host/plant/plant.hpp"

namespace dsml::engine {

class Pricing {
 public:
  explicit Pricing(const Plant& plant);

  /// Throws InputError if it is negative or not finite.
  [[nodiscard]] double of(const Item& item) const;

  [[nodiscard]] double total(const Design& design) const;
  /// Along each of an item's values.
  [[nodiscard]] std::vector<double> slopes(const Item& item) const;

  /// True if no feature or parameter changes a cost.
  [[nodiscard]] bool is_flat() const;
  /// True if every item costs the same.
  [[nodiscard]] bool is_uniform() const { return is_uniform_; }
  [[nodiscard]] bool depends_on(const std::string& name) const;

 private:
  std::vector<expr::Formula> prices_;  ///< of a point, then of each experiment's runs
  bool is_uniform_;
};

}  // namespace dsml::engine
