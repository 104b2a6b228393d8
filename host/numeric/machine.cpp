#include "host/numeric/machine.hpp"

#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <fstream>
#include <string>
#include <utility>

namespace dsml::numeric {
namespace {

/// The files of version 2, then those of version 1. Where there is no limit they hold "max", -1 or a huge number.
void tighten(const std::filesystem::path& group, GroupLimits& limits) {
  for (const char* name : {"memory.max", "memory.limit_in_bytes"}) {
    if (std::int64_t bytes = 0; std::ifstream(group / name) >> bytes) limits.bytes = std::min(limits.bytes, bytes);
  }
  double quota = 0;
  double period = 0;
  if (!(std::ifstream(group / "cpu.max") >> quota >> period)) {
    std::ifstream(group / "cpu.cfs_quota_us") >> quota;
    std::ifstream(group / "cpu.cfs_period_us") >> period;
  }
  if (quota > 0 && period > 0) limits.cores = std::min(limits.cores, quota / period);
}

}  // namespace

GroupLimits read_group_limits(const std::filesystem::path& root) {
  GroupLimits limits;
  std::ifstream memberships(root / "proc/self/cgroup");
  // Each line is number:controllers:path, and version 2 names no controllers.
  for (std::string line; std::getline(memberships, line);) {
    const std::size_t first = line.find(':');
    const std::size_t second = line.find(':', first + 1);
    if (second == std::string::npos) continue;
    std::filesystem::path group = root / "sys/fs/cgroup" / line.substr(first + 1, second - first - 1);
    tighten(group, limits);
    for (const std::filesystem::path& part : std::filesystem::path(line.substr(second + 1)).relative_path())
      tighten(group /= part, limits);
  }
  return limits;
}

Allowance Allowance::of_this_process() {
  const int machine = std::max(1, static_cast<int>(sysconf(_SC_NPROCESSORS_ONLN)));
  const auto cores_of = [&](pid_t process) {
    cpu_set_t cores;
    return sched_getaffinity(process, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : machine;
  };
  static const GroupLimits limits = read_group_limits();
  return {machine, cores_of(0), limits, cores_of(getppid())};
}

int Allowance::threads(int ranks) const {
  const auto shared = std::min<double>({1.0 * machine_cores, 1.0 * std::max(bound_cores, launcher_cores), group.cores});
  return std::max(1, std::min(bound_cores, static_cast<int>(std::ceil(shared)) / ranks));
}

bool Allowance::is_bound_narrowly(int ranks) const {
  // One core may have two hardware threads.
  const Allowance unbound{machine_cores, std::min(machine_cores, launcher_cores), group, launcher_cores};
  return bound_cores <= 2 && unbound.threads(ranks) >= 2 * bound_cores;
}

std::int64_t memory_allowance(int ranks) {
  const std::int64_t machine = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  std::int64_t limit = std::min(machine, Allowance::of_this_process().group.bytes) / ranks;
  if (rlimit space{}; getrlimit(RLIMIT_AS, &space) == 0 && std::cmp_less(space.rlim_cur, limit)) {
    limit = static_cast<std::int64_t>(space.rlim_cur);
  }
  return limit;
}

}  // namespace dsml::numeric
