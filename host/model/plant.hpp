// A problem whose values are checked and whose names are resolved.
#pragma once

#include <string>
#include <vector>

#include "dsml/problem.hpp"
#include "host/expr/formula.hpp"

namespace dsml::model {

class Plant {
 public:
  /// Throws InputError for any mistake that shows without reading data or compiling the tasks.
  explicit Plant(Problem problem);

  [[nodiscard]] const Problem& problem() const { return problem_; }
  [[nodiscard]] const expr::Vocabulary& vocabulary() const { return vocabulary_; }
  [[nodiscard]] int state_count() const { return static_cast<int>(problem_.states.size()); }

  /// The states, then the inputs.
  [[nodiscard]] const std::vector<std::string>& variables() const { return variables_; }
  /// The features of all GPs, in the order of `variables`: the columns of a design.
  [[nodiscard]] const std::vector<std::string>& coordinates() const { return coordinates_; }
  /// The variables that a measurement must record: features, and what `known` needs beside a GP.
  [[nodiscard]] const std::vector<std::string>& recorded() const { return recorded_; }
  [[nodiscard]] const std::vector<int>& gp_states() const { return gp_states_; }

  [[nodiscard]] const Gp& gp(int state) const;
  [[nodiscard]] const DesignGoal& goal() const;
  [[nodiscard]] const expr::Formula& known(int state) const { return known_[state]; }
  [[nodiscard]] expr::Source known_source(int state) const;
  /// Throws InputError if the state has none.
  [[nodiscard]] expr::Source truth_source(int state) const;
  /// The true g of a state with a GP, as a function of a design's coordinates.
  [[nodiscard]] expr::Formula truth_at_design(int state) const;

  /// "file:line: key", for a key such as "task[0].horizon".
  [[nodiscard]] std::string where(const std::string& key) const;

 private:
  void compile_states();

  Problem problem_;
  expr::Vocabulary vocabulary_;
  std::vector<std::string> variables_;
  std::vector<std::string> coordinates_;
  std::vector<std::string> recorded_;
  std::vector<int> gp_states_;
  std::vector<expr::Formula> known_;
};

/// The position of `name`, or -1.
int index_of(const std::vector<std::string>& names, const std::string& name);

}  // namespace dsml::model
