// A plant that dsml can drive: real hardware, or somebody's simulator.
#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>

namespace dsml {

/// Values under the problem's names. Names that the problem lacks are ignored.
using Signals = std::map<std::string, double>;

/// dsml calls a rig on the calling thread alone. Whatever it throws ends the call, with the step named.
class Rig {
 public:
  Rig() = default;
  Rig(const Rig&) = delete;
  Rig& operator=(const Rig&) = delete;
  virtual ~Rig() = default;

  /// Starts an episode, and gives the readings: each state that is not hidden, and each output. `initial` has each
  /// state as the task wants it, and each constant that it varies.
  virtual Signals reset(std::uint64_t seed, const Signals& initial) = 0;
  /// Holds the inputs for one step, and gives the readings after it.
  virtual Signals step(const Signals& inputs) = 0;
  /// What a simulator knows to be true. Constraints take these in place of the readings and the estimates.
  virtual Signals state() { return {}; }
};

struct RigOptions {
  std::int64_t episodes = 100;  ///< of each task; a campaign plays them only once it is certified
  std::filesystem::path out{};  ///< for a campaign's logs and its state; empty for none
  bool mend = false;            ///< a campaign makes the leading change of each doubt, and goes on
};

}  // namespace dsml
