// Tests that need a GPU. They skip without one, unless DSML_REQUIRE_GPU=1 or DSML_GPU_LAUNCHER makes that a
// failure. They are small, since the launcher may be one that runs the module on the CPU.
#include <cstdlib>

#include "host/backend/cuda/backend.hpp"
#include "host/backend/cuda/loader.hpp"
#include "host/sampling/basis.hpp"
#include "host/studies/agreement.hpp"
#include "host/studies/synthetic.hpp"
#include "tests/support/reference.hpp"
#include "tests/support/worlds.hpp"

namespace dsml::test {
namespace {

std::string setting(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

class Gpu : public testing::Test {
 protected:
  void SetUp() override {
    try {
      device = backend::open_cuda_device({});
    } catch (const Error& error) {
      if (setting("DSML_REQUIRE_GPU") == "1" || !setting("DSML_GPU_LAUNCHER").empty())
        FAIL() << "no GPU: " << error.what();
      GTEST_SKIP() << "no GPU: " << error.what();
    }
  }

  std::shared_ptr<backend::Device> device;
};

TEST_F(Gpu, MatchesTheDenseReference) {
  for (const Problem& problem :
       {load_case("one_step"), load_case("drift"), load_case("tank"), load_case("cautious"), load_case("paper", 12),
        load_case("crane"), engine::synthetic_problem({4, 5, 7, 29, true})}) {
    const Engine engine(problem);
    const backend::Request request = with_gradient({.design = engine.some_design(3), .count = 3});
    EXPECT_TRUE(matches_reference(engine, request, 1, totals(backend::DeviceBackend(engine.plan, 1, device), request)))
        << problem.file;
  }
}

TEST_F(Gpu, MatchesTheCpuWithUnknownsGainsAndSensors) {
  for (const char* name : {"servo", "valve", "crane"}) {
    const Engine engine(load_case(name));
    engine::Simulator cpu(engine.plan, 1, {});
    backend::DeviceBackend gpu(engine.plan, 1, device);
    backend::Request request = with_gradient({.design = engine.some_design(2), .count = 3});
    request.cases.push_back(request.cases[0]);
    request.cases[1].basis = engine::build_basis(cpu, {}, {.max_points = 40});
    EXPECT_EQ(backend::compare_backends(engine.plan, cpu, gpu, request), "") << name;
  }
}

TEST_F(Gpu, MatchesTheCpuWithRuns) {
  for (const auto& [problem, design] : problems_with_runs()) {
    const Engine engine(problem);
    engine::Simulator cpu(engine.plan, 1, {});
    backend::DeviceBackend gpu(engine.plan, 1, device);
    const backend::Request request{
        {{.design = design, .count = 2},
         {.design = design, .count = 1, .plant = engine.other_kernels(0)},
         {.design = design, .count = 1, .basis = engine::build_basis(cpu, design, {.max_points = 20})}}};
    EXPECT_EQ(backend::compare_backends(engine.plan, cpu, gpu, request), "") << problem.file;
  }
}

TEST_F(Gpu, MatchesTheCpuWithAFilter) {
  for (const auto& [problem, design] : problems_with_a_filter()) {
    const Engine engine(problem, WithFilter{});
    engine::Simulator cpu(engine.plan, 1, {});
    backend::DeviceBackend gpu(engine.plan, 1, device);
    backend::Request request = plain({.design = design, .count = 2});
    if (!engine.plan.gps.empty()) {
      request.cases.push_back(
          {.design = design, .count = 1, .basis = engine::build_basis(cpu, design, {.max_points = 20})});
    }
    EXPECT_EQ(backend::compare_backends(engine.plan, cpu, gpu, request), "") << problem.file;
  }
}

TEST_F(Gpu, MatchesTheCpuWithMpcAndNetworks) {
  for (const auto& [problem, design] : {{load_case("pilots"), {{{{0.5, 0.3}}, {{1, -0.2}}}}}, pilots_with_runs()}) {
    const Engine engine(problem);
    engine::Simulator cpu(engine.plan, 1, {});
    backend::DeviceBackend gpu(engine.plan, 1, device);
    backend::Request request{{{.design = design, .count = 1}, {.design = design, .count = 1}},
                             problem.experiments.empty()};
    request.cases[1].basis = engine::build_basis(cpu, design, {.max_points = 20});
    EXPECT_EQ(backend::compare_backends(engine.plan, cpu, gpu, request), "");
  }
}

TEST_F(Gpu, RollsOutInWorldsAsTheCpuDoes) {
  for (const Problem& problem : {load_case("paper", 6), load_case("cautious"), load_case("pilots")}) {
    const Engine engine(problem);
    backend::DeviceBackend gpu(engine.plan, 1, device);
    EXPECT_TRUE(rolls_out_as_the_cpu(engine, gpu)) << problem.file;
  }
}

TEST_F(Gpu, SearchesOnWorldsAndCertifies) {
  const Selection found = select(load_case("one_step"), {.backend = Backend::kCuda, .effort = 0.1, .width = 2});
  EXPECT_EQ(found.status, Status::kCertified);
  ASSERT_EQ(found.design.points.size(), 1U);
  EXPECT_NEAR(found.design.points[0].at(0), 1, 0.1);
}

TEST_F(Gpu, PassesTheSelfTest) {
  const SelfTest result = selftest({}, {.backend = Backend::kCuda, .samples = 1});
  EXPECT_TRUE(result.passed) << to_text(result);
}

TEST_F(Gpu, CertifiesTheDesignThatTheCpuDoes) {
  const auto select_on = [](Backend backend) {
    // Worlds are in floats, whose rounding differs between the two.
    return select(load_case("one_step"), {.backend = backend, .sampler = Sampler::kExact, .effort = 0.1, .width = 2});
  };
  const Selection found = select_on(Backend::kCuda);
  const Selection expected = select_on(Backend::kCpu);
  EXPECT_EQ(found.status, Status::kCertified);
  EXPECT_EQ(found.run.backend.used, "cuda");
  EXPECT_FALSE(found.design.points.empty());
  EXPECT_EQ(found.design.points, expected.design.points);
  EXPECT_EQ(found.certificate.samples, expected.certificate.samples);
  EXPECT_EQ(found.certificate.successes, expected.certificate.successes);
}

TEST_F(Gpu, IsTimedWithBothSamplersAndAWholeSelect) {
  const Benchmark result = bench(load_case("one_step"), {}, {.backend = Backend::kCuda, .time_limit = 0.1});
  EXPECT_EQ(std::ranges::count(result.timings, "cuda", &Timing::backend), 4);
  EXPECT_EQ(std::ranges::count_if(result.timings, [](const Timing& row) { return row.roofline_share > 0; }), 2);
  ASSERT_EQ(result.selections.size(), 2U);
  EXPECT_EQ(result.selections[0].backend, "cuda");
  EXPECT_TRUE(contains(to_json(result), "\"selections\""));
}

TEST(CudaModule, LoadsAndReportsADeviceThatIsNotThere) {
  if (!DSML_HAS_CUDA) GTEST_SKIP() << "built without the CUDA toolkit";
  try {
    backend::open_cuda_module(999, nullptr)->start();
    FAIL() << "device 999 was opened";
  } catch (const Error& error) {
    EXPECT_TRUE(contains(error.what(), "etDevice failed: "));
  }
}

}  // namespace
}  // namespace dsml::test
