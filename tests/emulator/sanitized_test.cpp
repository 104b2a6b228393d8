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
      with_gradient(
          {.design = engine.some_design(2),
           .count = samples,
           .basis = basis_points == 0 ? nullptr : lowrank::build_basis(cpu, {}, {.max_points = basis_points})}));
}

TEST(Sanitized, Exact32) { EXPECT_EQ(compare(api::synthetic_problem({2, 3, 4, 27, true}), 32, 3), ""); }
TEST(Sanitized, Exact64) { EXPECT_EQ(compare(api::synthetic_problem({2, 2, 3, 29, true}), 64, 1), ""); }
TEST(Sanitized, Exact256) { EXPECT_EQ(compare(load_case("tank", 2), 256, 1), ""); }
TEST(Sanitized, LowRank) { EXPECT_EQ(compare(load_case("tank", 6), 32, 3, 25), ""); }

TEST(Sanitized, OtherKernels) {
  const Engine engine(api::synthetic_problem({2, 2, 2, 33, true}));
  backend::CpuBackend cpu(engine.plan, 1, {});
  backend::DeviceBackend device(engine.plan, 1,
                                std::make_shared<EmulatedDevice>(EmulatedDevice::Settings{{Order::kThreads}, 32}));
  backend::Request request = engine.mixed_request(2);
  request.cases[0].basis = lowrank::build_basis(cpu, {}, {.max_points = 5});
  EXPECT_EQ(backend::compare_backends(engine.plan, cpu, device, request), "");
}

TEST(Sanitized, Diverging) {
  Problem problem = load_case("tank", 4);
  problem.tasks[1].control["pump"] = "sqrt(1.5 - t)";
  EXPECT_EQ(compare(problem, 32, 3), "");
}

/// Run on its own, under ThreadSanitizer, which must report it. Not each barrier guards something in each problem.
TEST(Planted, MissingBarrier) {
  for (int barrier = 3; barrier < 9; ++barrier) compare(load_case("tank", 2), 32, 1, 0, barrier);
  FAIL() << "no race was reported";
}

}  // namespace
}  // namespace dsml::test
