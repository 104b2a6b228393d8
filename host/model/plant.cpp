#include "host/model/plant.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/model/validate.hpp"

namespace dsml::model {
namespace {

constexpr const char* kPlantRule = "the plant's dynamics may use only states, inputs and definitions";

}  // namespace

int index_of(const std::vector<std::string>& names, const std::string& name) {
  const auto found = std::ranges::find(names, name);
  return found == names.end() ? -1 : static_cast<int>(found - names.begin());
}

Plant::Plant(Problem problem) : problem_(std::move(problem)) {
  for (const State& state : problem_.states) variables_.push_back(state.name);
  variables_.insert(variables_.end(), problem_.inputs.begin(), problem_.inputs.end());
  for (int state = 0; state < state_count(); ++state) {
    if (problem_.states[state].gp) gp_states_.push_back(state);
  }
  std::ranges::copy_if(variables_, std::back_inserter(coordinates_), [&](const std::string& name) {
    return std::ranges::any_of(gp_states_, [&](int state) { return index_of(gp(state).features, name) >= 0; });
  });
  validate(*this);

  for (const std::string& name : variables_) vocabulary_.add_variable(name);
  vocabulary_.add_variable("t");
  for (const Task& task : problem_.tasks) {
    for (const auto& entry : task.memory) vocabulary_.add_variable(entry.first);
  }
  for (int index = 0; index < std::ssize(gp_states_); ++index) {
    vocabulary_.add_gp(variables_[gp_states_[index]], index, gp(gp_states_[index]).features);
  }
  vocabulary_.add_functions(problem_.functions);
  for (const auto& [head, body] : problem_.define) vocabulary_.define(head, {body, where("define." + head)});
  vocabulary_.validate();
  compile_states();
}

void Plant::compile_states() {
  for (int state = 0; state < state_count(); ++state) {
    known_.emplace_back(vocabulary_, variables_, known_source(state), kPlantRule);
    if (problem_.states[state].truth) {
      [[maybe_unused]] const expr::Formula only_checked(vocabulary_, variables_, truth_source(state), kPlantRule);
    }
  }
  std::ranges::copy_if(variables_, std::back_inserter(recorded_), [&](const std::string& name) {
    return index_of(coordinates_, name) >= 0 ||
           std::ranges::any_of(gp_states_, [&](int state) { return known_[state].mentions(name); });
  });
}

const Gp& Plant::gp(int state) const {
  const std::optional<Gp>& gp = problem_.states[state].gp;
  if (!gp) throw Error("a state without a GP was asked for one");
  return *gp;
}

const DesignGoal& Plant::goal() const {
  if (!problem_.design) {
    throw InputError(where(""), "there is no [design] table",
                     "add one with delta = 0.05 and bounds = { x = [lo, hi] } for every feature");
  }
  return *problem_.design;
}

expr::Source Plant::known_source(int state) const {
  return {problem_.states[state].known, where(fmt::format("state[{}].known", state))};
}

expr::Source Plant::truth_source(int state) const {
  const std::string place = where(fmt::format("state[{}].truth", state));
  const std::optional<std::string>& truth = problem_.states[state].truth;
  if (!truth) {
    throw InputError(place, fmt::format("state '{}' has a gp but no truth", variables_[state]),
                     "add truth = \"...\" with the true unknown part, or use `dsml evaluate`, which needs none");
  }
  return {*truth, place};
}

expr::Formula Plant::truth_at_design(int state) const {
  return {vocabulary_, coordinates_, truth_source(state),
          "a measurement fixes only the features of the GPs, so add it to some gp.features and to design.bounds"};
}

std::string Plant::where(const std::string& key) const {
  // A key that was left out is reported at the table that lacks it.
  std::string known = key;
  while (!known.empty() && !problem_.lines.contains(known)) {
    const std::size_t cut = known.find_last_of(".[");
    known.resize(cut == std::string::npos ? 0 : cut);
  }
  if (problem_.file.empty()) return key.empty() ? "problem" : key;
  const int line = known.empty() ? 1 : problem_.lines.at(known);
  return fmt::format("{}:{}{}{}", problem_.file, line, key.empty() ? "" : ": ", key);
}

}  // namespace dsml::model
