// Cores and memory under control groups and launchers.
#include "host/numeric/machine.hpp"

#include "host/io/output.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

numeric::GroupLimits limits_under(const std::string& name, const std::map<std::string, std::string>& files) {
  const std::filesystem::path root = std::filesystem::path(testing::TempDir()) / ("dsml-" + name);
  for (const auto& [path, text] : files) {
    io::make_folder((root / path).parent_path());
    io::write_file(root / path, text);
  }
  const numeric::GroupLimits limits = numeric::read_group_limits(root);
  std::filesystem::remove_all(root);
  return limits;
}

TEST(Machine, TakesTheTightestLimitsOfItsOwnGroupAndThoseAbove) {
  const numeric::GroupLimits second = limits_under("v2", {{"proc/self/cgroup", "0::/slurm/job/step\n"},
                                                          {"sys/fs/cgroup/slurm/memory.max", "9000\n"},
                                                          {"sys/fs/cgroup/slurm/job/memory.max", "4000\n"},
                                                          {"sys/fs/cgroup/slurm/job/cpu.max", "max 100000\n"},
                                                          {"sys/fs/cgroup/slurm/job/step/memory.max", "max\n"},
                                                          {"sys/fs/cgroup/slurm/job/step/cpu.max", "250000 100000\n"},
                                                          {"sys/fs/cgroup/slurm/other/memory.max", "10\n"}});
  EXPECT_EQ(second.bytes, 4000);
  EXPECT_EQ(second.cores, 2.5);
  const numeric::GroupLimits first =
      limits_under("v1", {{"proc/self/cgroup", "4:memory:/job\n3:cpu,cpuacct:/job\n"},
                          {"sys/fs/cgroup/memory/job/memory.limit_in_bytes", "5000\n"},
                          {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n"},
                          {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n"},
                          {"sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us", "400000\n"},
                          {"sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us", "100000\n"}});
  EXPECT_EQ(first.bytes, 5000);
  EXPECT_EQ(first.cores, 4);
}

TEST(Machine, SharesItsCoresBetweenRanks) {
  EXPECT_EQ(numeric::Allowance({64, 64, {}}).threads(4), 16);
  EXPECT_EQ(numeric::Allowance({64, 8, {}}).threads(4), 8);
  EXPECT_EQ(numeric::Allowance({64, 8, {}, 8}).threads(4), 2);
  EXPECT_EQ(numeric::Allowance({64, 64, {2.5}}).threads(1), 3);
  EXPECT_EQ(numeric::Allowance({64, 64, {2}}).threads(4), 1);
}

TEST(Machine, SharesItsMemoryBetweenRanks) {
  EXPECT_EQ(numeric::memory_allowance(4), numeric::memory_allowance(1) / 4);
}

TEST(Machine, KnowsWhenALauncherLeavesCoresIdle) {
  EXPECT_TRUE(numeric::Allowance({64, 1, {}}).is_bound_narrowly(2));
  EXPECT_FALSE(numeric::Allowance({64, 1, {}}).is_bound_narrowly(64));
  EXPECT_FALSE(numeric::Allowance({64, 32, {}}).is_bound_narrowly(2));
}

}  // namespace
}  // namespace dsml::test
