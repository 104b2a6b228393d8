// A compiled controller at work on the host.
#pragma once

#include "host/control/compiled.hpp"

namespace dsml::engine {

/// It gives the inputs that a sample with the same readings gives, and goes on past the horizon. A memory with a random
/// start begins at its centre.
class Controller {
 public:
  /// `compiled` must outlive it.
  explicit Controller(const CompiledController& compiled);

  /// Goes back to step 0, and forgets all readings.
  void reset();
  /// Gives each input. Throws InputError for a value that is not finite; after bad readings it is as it was.
  std::vector<double> step(std::span<const double> readings);
  /// Gives none in place of an error for its own values.
  std::optional<std::vector<double>> try_step(std::span<const double> readings);

  /// From now on its constraints take this as the value of one of CompiledController::judged.
  void tell(int judged, double value);
  /// h of the last step, or none where it is not checked.
  [[nodiscard]] std::optional<double> constraint(int index) const;

 private:
  [[noreturn]] void refuse(const std::string& why, const std::string& remedy) const;

  const CompiledController& compiled_;
  numeric::Buffer memory_;
  int step_ = 0;
};

}  // namespace dsml::engine
