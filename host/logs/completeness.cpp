#include "host/logs/completeness.hpp"

#include <algorithm>
#include <cmath>

namespace dsml::engine {

Completeness::Completeness(const Plant& plant, std::vector<int> states) : plant_(plant), states_(std::move(states)) {
  for (const State& part : plant.parts()) {
    std::vector<int>& slots = features_.emplace_back();
    if (!part.gp) continue;
    for (const std::string& name : part.gp->features) slots.push_back(index_of(plant.variables(), name));
  }
}

int Completeness::first_lacking(const std::vector<double>& values, int part) const {
  const bool is_state = part < plant_.state_count();
  for (int argument = 0; is_state && argument <= plant_.time_argument(); ++argument) {
    if (plant_.step().uses[part][argument] && std::isnan(values[argument])) return argument;
  }
  for (const int feature : features_[part]) {
    if (std::isnan(values[feature])) return feature;
  }
  const int own = is_state ? next_slot(part) : plant_.argument_of(part);
  if (!std::isnan(values[own])) return -1;
  int lacking = own;
  for (const int state : is_state ? std::vector<int>{} : states_) {
    if (!plant_.step().uses[state][own] || plant_.part(state).gp) continue;
    const int found = first_lacking(values, state);
    if (found < 0) return -1;
    if (lacking == own) lacking = found;
  }
  // With only a state that has its own gp to go by, it is for the readout to say why that will not do.
  return lacking == own && !is_state && !headers_.contains(own) ? -1 : lacking;
}

bool Completeness::admit(std::vector<double>& values) {
  bool is_useful = false;
  for (const int part : plant_.gp_parts()) {
    const int slot = first_lacking(values, part);
    is_useful = is_useful || slot < 0;
    ++(slot < 0 ? complete_[part] : lost_[part][slot]);
  }
  for (const int state : states_) {
    if (first_lacking(values, state) >= 0) values[next_slot(state)] = NAN;
    is_useful = is_useful || !std::isnan(values[next_slot(state)]);
  }
  return is_useful;
}

std::vector<Completeness::Loss> Completeness::losses() const {
  std::vector<Loss> found;
  for (const auto& [part, counts] : lost_) {
    const int slot = std::ranges::max_element(counts, {}, [](const auto& entry) { return entry.second; })->first;
    found.push_back({part, headers_.contains(slot) ? headers_.at(slot) : plant_.arguments()[slot],
                     slot > plant_.time_argument(), !complete_.contains(part)});
  }
  return found;
}

}  // namespace dsml::engine
