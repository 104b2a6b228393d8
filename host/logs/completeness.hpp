// Which states and unknowns each transition of one file is complete for, and which columns cost the others.
#pragma once

#include <map>

#include "host/plant/plant.hpp"

namespace dsml::engine {

/// A slot is a position among Transitions::values.
class Completeness {
 public:
  /// `states` are those whose next values are read.
  Completeness(const Plant& plant, std::vector<int> states);

  void name_slot(int slot, const std::string& header) { headers_[slot] = header; }

  /// Counts a transition, and blanks each next state that it is not complete for. False if nothing of use is left.
  bool admit(std::vector<double>& values);

  /// What cost a part with a GP the most transitions.
  struct Loss {
    int part;
    std::string header;
    bool is_outcome;  ///< a next value or an unknown, and not something that a step starts from
    bool is_total;
  };
  [[nodiscard]] std::vector<Loss> losses() const;
  [[nodiscard]] bool has_served_a_gp() const { return !complete_.empty(); }
  [[nodiscard]] const std::map<int, std::string>& headers() const { return headers_; }

 private:
  /// The first slot that a part needs and a transition lacks, or -1.
  [[nodiscard]] int first_lacking(const std::vector<double>& values, int part) const;
  [[nodiscard]] int next_slot(int state) const { return static_cast<int>(plant_.arguments().size()) + state; }

  const Plant& plant_;
  std::vector<int> states_;
  std::vector<std::vector<int>> features_;  ///< the slots of each part's
  std::map<int, std::string> headers_;
  std::map<int, int> complete_;             ///< by part
  std::map<int, std::map<int, int>> lost_;  ///< by part and slot
};

}  // namespace dsml::engine
