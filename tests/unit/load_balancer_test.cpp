// How samples are shared out over ranks.
#include "host/backend/mpi/load_balancer.hpp"

#include <gtest/gtest.h>

#include <array>

namespace dsml::test {
namespace {

using backend::LoadBalancer;

/// One round of 3,000 samples on three ranks that take these times for each.
void run_round(LoadBalancer& shares, std::array<std::int64_t, 3> microseconds) {
  for (int rank = 0; rank < 3; ++rank)
    microseconds[rank] *= shares.boundary(3000, rank + 1) - shares.boundary(3000, rank);
  shares.record(3000, microseconds);
}

TEST(LoadBalancer, FollowTheRanksSpeeds) {
  LoadBalancer shares(3);
  EXPECT_EQ(shares.boundary(3000, 1), 1000);
  for (int round = 0; round < 8; ++round) run_round(shares, {1000, 2000, 2000});
  EXPECT_EQ(shares.boundary(3000, 1), 1500);
  EXPECT_EQ(shares.boundary(3000, 2), 2250);
}

TEST(LoadBalancer, RecoverAfterARankStalls) {
  LoadBalancer shares(3);
  for (int round = 0; round < 8; ++round) run_round(shares, {1'000'000'000, 1000, 1000});
  EXPECT_LT(shares.boundary(3000, 1), 150);
  for (int round = 0; round < 8; ++round) run_round(shares, {1000, 1000, 1000});
  EXPECT_EQ(shares.boundary(3000, 1), 1000);
}

TEST(LoadBalancer, IgnoreRoundsTooShortToTime) {
  LoadBalancer shares(3);
  run_round(shares, {1, 9, 9});
  shares.record(4, std::array<std::int64_t, 3>{50'000, 900'000, 900'000});
  EXPECT_EQ(shares.boundary(3000, 1), 1000);
}

TEST(LoadBalancer, CoverEverySampleOnce) {
  LoadBalancer shares(3);
  run_round(shares, {700, 1300, 2900});
  for (const std::int64_t count : {0L, 1L, 2L, 97L, 1'000'000'000'000L}) {
    EXPECT_EQ(shares.boundary(count, 0), 0);
    EXPECT_LE(shares.boundary(count, 1), shares.boundary(count, 2));
    EXPECT_LE(shares.boundary(count, 2), count);
    EXPECT_EQ(shares.boundary(count, 3), count);
  }
}

}  // namespace
}  // namespace dsml::test
