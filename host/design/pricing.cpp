#include "host/design/pricing.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

namespace dsml::engine {

Pricing::Pricing(const Plant& plant) : width_(plant.item_width()), first_variable_(plant.has_experiments() ? 1 : 0) {
  const auto add = [&](const std::vector<std::string>& names, const std::string& text, const std::string& key,
                       const char* rule) {
    prices_.push_back({{plant.vocabulary(), names, {text.empty() ? "1" : text, plant.where(key)}, rule}, names.size()});
  };
  for (const Experiment& experiment : plant.problem().experiments) {
    add(parameters_of(experiment), experiment.cost, fmt::format("experiment[{}].cost", prices_.size()),
        "a cost may use only its experiment's parameters and definitions");
  }
  if (!prices_.empty()) return;
  add(plant.coordinates(), plant.problem().design.value_or(DesignGoal{}).cost, "design.cost",
      "design.cost may use only the features of the GPs and definitions");
}

double Pricing::of(std::span<const double> item) const {
  const Price& own = price(item);
  const std::span<const double> values = item.subspan(first_variable_, own.variables);
  const double cost = own.formula(values);
  if (cost < 0 || !kernels::is_tame(cost)) {
    expr::reject(own.formula.source(), fmt::format("the cost at ({}) is {}", fmt::join(values, ", "), cost),
                 "make it finite and not negative wherever the bounds allow, with abs() for instance");
  }
  return cost;
}

double Pricing::total(std::span<const double> design) const {
  double sum = 0;
  for (std::size_t first = 0; first < design.size(); first += width_) sum += of(design.subspan(first, width_));
  return sum;
}

std::vector<double> Pricing::slopes(std::span<const double> item) const {
  const Price& own = price(item);
  std::vector<double> values(width_);
  std::ranges::transform(own.formula.gradient(item.subspan(first_variable_, own.variables)),
                         values.begin() + static_cast<std::ptrdiff_t>(first_variable_),
                         [](double slope) { return kernels::is_tame(slope) ? slope : 0; });
  return values;
}

bool Pricing::is_flat() const {
  return std::ranges::all_of(prices_, [](const Price& own) { return own.formula.mentions().empty(); });
}

bool Pricing::depends_on(const std::string& name) const {
  return std::ranges::any_of(prices_, [&](const Price& own) { return own.formula.mentions().contains(name); });
}

}  // namespace dsml::engine
