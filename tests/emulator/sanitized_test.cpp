// Lanes as threads, built once under ThreadSanitizer and once under AddressSanitizer.
#include "host/api/synthetic.hpp"
#include "host/backend/choice.hpp"
#include "host/backend/cuda/backend.hpp"
#include "host/lowrank/basis.hpp"
#include "tests/emulator/device.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

std::string compare(const Problem& problem, int lanes, std::int64_t samples, int basis_points = 0,
                    int dropped_barrier = -1) {
  const Engine engine(problem);
  backend::CpuBackend cpu(engine.plan, 1, {});
  backend::DeviceBackend device(
      engine.plan, 1,
      std::make_shared<EmulatedDevice>(EmulatedDevice::Settings{{Order::kThreads, dropped_barrier}, lanes}));
  return backend::compare_backends(
      engine.plan, cpu, device,
      {.design = engine.some_design(2),
       .count = samples,
       .basis = basis_points == 0 ? nullptr : lowrank::build_basis(cpu, {}, {.max_points = basis_points}),
       .gradient = true});
}

TEST(Sanitized, Exact32) { EXPECT_EQ(compare(api::synthetic_problem({2, 3, 4, 27, true}), 32, 3), ""); }
TEST(Sanitized, Exact64) { EXPECT_EQ(compare(api::synthetic_problem({2, 2, 3, 29, true}), 64, 1), ""); }
TEST(Sanitized, Exact256) { EXPECT_EQ(compare(load_case("tank", 2), 256, 1), ""); }
TEST(Sanitized, LowRank) { EXPECT_EQ(compare(load_case("tank", 6), 32, 3, 25), ""); }

TEST(Sanitized, Diverging) {
  Problem problem = load_case("tank", 4);
  problem.tasks[1].control["pump"] = "sqrt(1.5 - t)";
  EXPECT_EQ(compare(problem, 32, 3), "");
}

/// Run on its own, under ThreadSanitizer, which must report it. The barrier is that of the first load_point.
TEST(Planted, MissingBarrier) { EXPECT_EQ(compare(load_case("tank", 2), 32, 1, 0, 6), "unreachable"); }

}  // namespace
}  // namespace dsml::test
