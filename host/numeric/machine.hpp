// How much of this machine the process may use.
#pragma once

#include <cstdint>
#include <filesystem>
#include <limits>

namespace dsml::numeric {

/// The tightest that the process's own control group, or any above it, sets.
struct GroupLimits {
  double cores = std::numeric_limits<double>::infinity();
  std::int64_t bytes = std::numeric_limits<std::int64_t>::max();
};

/// `root` holds /proc and /sys.
GroupLimits read_group_limits(const std::filesystem::path& root = "/");

struct Allowance {
  int machine_cores;
  int bound_cores;  ///< in the affinity mask
  GroupLimits group;
  int launcher_cores = std::numeric_limits<int>::max();  ///< in the parent's mask, which the job's ranks share

  static Allowance of_this_process();

  /// For one of `ranks` processes on the machine. Ranks that are bound to cores of their own keep them all.
  [[nodiscard]] int threads(int ranks) const;
  /// True if each rank is bound to one core, and could have had twice as much.
  [[nodiscard]] bool is_bound_narrowly(int ranks) const;
};

/// For one of `ranks` processes on the machine.
std::int64_t memory_allowance(int ranks);

}  // namespace dsml::numeric
