// Tests that need a GPU. They skip without one, unless DSML_REQUIRE_GPU=1 makes that a failure.
#include <cstdlib>

#include "host/api/synthetic.hpp"
#include "host/backend/cuda/backend.hpp"
#include "host/backend/cuda/loader.hpp"
#include "tests/support/reference.hpp"

namespace dsml::test {
namespace {

class Gpu : public testing::Test {
 protected:
  void SetUp() override {
    try {
      device = backend::open_cuda_device({});
    } catch (const Error& error) {
      const char* required = std::getenv("DSML_REQUIRE_GPU");
      if (required != nullptr && std::string(required) == "1") FAIL() << "no GPU: " << error.what();
      GTEST_SKIP() << "no GPU: " << error.what();
    }
  }

  std::shared_ptr<backend::Device> device;
};

TEST_F(Gpu, MatchesTheDenseReference) {
  for (const Problem& problem : {load_case("one_step"), load_case("drift"), load_case("tank"), load_case("cautious"),
                                 load_case("paper", 12), api::synthetic_problem({4, 5, 7, 29, true})}) {
    const Engine engine(problem);
    const backend::Request request = with_gradient({.design = engine.some_design(3), .count = 3});
    EXPECT_TRUE(matches_reference(engine, request, 1, totals(backend::DeviceBackend(engine.plan, 1, device), request)))
        << problem.file;
  }
}

TEST_F(Gpu, PassesTheSelfTest) {
  const SelfTest result = selftest({}, {.backend = Backend::kCuda});
  EXPECT_TRUE(result.passed) << to_text(result);
}

TEST_F(Gpu, CertifiesThePapersCase) {
  const Selection result = select(load_case("paper"), {.backend = Backend::kCuda});
  EXPECT_EQ(result.status, Status::kCertified);
  EXPECT_EQ(result.run.backend.used, "cuda");
  EXPECT_LE(result.design.points.size(), 6U);
}

TEST(CudaModule, LoadsAndReportsADeviceThatIsNotThere) {
  if (!DSML_HAS_CUDA) GTEST_SKIP() << "built without the CUDA toolkit";
  try {
    backend::open_cuda_module(999, nullptr);
    FAIL() << "device 999 was opened";
  } catch (const Error& error) {
    EXPECT_TRUE(contains(error.what(), "etDevice failed: "));
  }
}

}  // namespace
}  // namespace dsml::test
