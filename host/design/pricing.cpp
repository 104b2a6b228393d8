#include "host/design/pricing.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <functional>

#include "host/plant/validate.hpp"

namespace dsml::engine {

Pricing::Pricing(const Plant& plant) {
  const auto add = [&](const std::vector<std::string>& names, const std::string& text, const std::string& key,
                       const char* rule) {
    prices_.emplace_back(plant.vocabulary(), names, expr::Source{text.empty() ? "1" : text, plant.where(key)}, rule);
  };
  add(plant.coordinates(), plant.problem().design.value_or(DesignGoal{}).cost, "design.cost",
      "design.cost may use only the features of the GPs and definitions");
  for (const Experiment& experiment : plant.problem().experiments) {
    add(parameters_of(experiment), experiment.cost, fmt::format("experiment[{}].cost", prices_.size() - 1),
        "a cost may use only its experiment's parameters and definitions");
  }
  const auto price = [](const expr::Formula& formula) { return formula(std::vector<double>(kMaxVariables)); };
  is_uniform_ = is_flat() && std::all_of(prices_.begin() + 1, prices_.end(),
                                         [&](const auto& own) { return price(own) == price(prices_.back()); });
}

double Pricing::of(const Item& item) const {
  const expr::Formula& price = prices_[item.experiment - Item::kPoint];
  const double cost = price(item.values);
  if (cost < 0 || !kernels::is_tame(cost)) {
    expr::reject(price.source(), fmt::format("the cost at ({}) is {}", fmt::join(item.values, ", "), cost),
                 "make it finite and not negative wherever the bounds allow, with abs() for instance");
  }
  return cost;
}

double Pricing::total(const Design& design) const {
  double sum = 0;
  for (const Item& item : design.items) sum += of(item);
  return sum;
}

std::vector<double> Pricing::slopes(const Item& item) const {
  std::vector<double> values = prices_[item.experiment - Item::kPoint].gradient(item.values);
  std::ranges::replace_if(values, std::not_fn(kernels::is_tame), 0);
  return values;
}

bool Pricing::is_flat() const {
  return std::ranges::all_of(prices_, [](const expr::Formula& price) { return price.mentions().empty(); });
}

bool Pricing::depends_on(const std::string& name) const {
  return std::ranges::any_of(prices_, [&](const expr::Formula& price) { return price.mentions().contains(name); });
}

}  // namespace dsml::engine
