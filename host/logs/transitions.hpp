// The steps that a problem's logs and tables record.
#pragma once

#include <span>

#include "host/logs/source_table.hpp"

namespace dsml::engine {

struct RowOrigin {
  int source;
  int line;
  bool follows;  ///< the row before is the step before, in one log
};

/// Each has Plant::arguments and the next value of each state, with NaN for what was not read.
class Transitions {
 public:
  Transitions() = default;
  explicit Transitions(const Plant& plant) : arguments_(plant.arguments().size()), states_(plant.state_count()) {}

  [[nodiscard]] int rows() const { return static_cast<int>(origins_.size()); }
  [[nodiscard]] std::span<const double> arguments(int row) const { return values(row).first(arguments_); }
  [[nodiscard]] std::span<const double> next(int row) const { return values(row).last(states_); }
  /// Both together.
  [[nodiscard]] std::span<const double> values(int row) const {
    return std::span(values_).subspan(row * (arguments_ + states_), arguments_ + states_);
  }
  [[nodiscard]] const std::vector<RowOrigin>& origins() const { return origins_; }

  void add(std::span<const double> both, RowOrigin origin) {
    values_.insert(values_.end(), both.begin(), both.end());
    origins_.push_back(origin);
  }

  /// The root mean square of each state's change in a step; 0 where none is logged.
  [[nodiscard]] std::vector<double> typical_changes(const Plant& plant) const;

 private:
  std::size_t arguments_ = 0;
  std::size_t states_ = 0;
  std::vector<double> values_;
  std::vector<RowOrigin> origins_;
};

struct LoggedData : Remarks {
  Transitions transitions;
  std::map<int, std::string> losses{};  ///< why a part has fewer transitions than it might
};

enum class Wanted : std::uint8_t {
  kForFitting,  ///< what the GPs and the fitted sensors need
  kEveryState,  ///< also each other state that a file has enough for; a file that cannot be read so is passed over
};

LoggedData read_transitions(const Plant& plant, Wanted wanted);

}  // namespace dsml::engine
