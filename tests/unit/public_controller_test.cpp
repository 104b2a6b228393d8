// Controllers and rigs through the public interfaces of C++ and C.
#include "dsml/dsml.h"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

constexpr const char* kHalving = R"(
inputs = ["u"]
state = [{ name = "x", known = "x + u" }]
[[task]]
name = "halve"
horizon = 5
initial = { x = 8 }
control.u = "-x/2"
require = [{ that = "x <= 0.3", from = 5 }]
)";

class Integrator : public Rig {
 public:
  Integrator(double gain, int lasting) : gain_(gain), lasting_(lasting) {}

  Signals reset(std::uint64_t /*seed*/, const Signals& initial) override { return {{"x", x_ = initial.at("x")}}; }
  Signals step(const Signals& inputs) override {
    if (lasting_-- == 0) throw std::runtime_error("the fuse has blown");
    return {{"x", x_ += gain_ * inputs.at("u")}};
  }

 private:
  double gain_;
  int lasting_;
  double x_ = 0;
};

TEST(PublicRig, IsJudgedOnItsOwnReadings) {
  for (const auto& [gain, successes] : {std::pair{1.0, 3}, {0.5, 0}}) {
    Integrator rig(gain, 100);
    EXPECT_EQ(simulate_on(rig, parse_problem(kHalving), {.episodes = 3}).estimate.successes, successes);
  }
}

TEST(PublicRig, HasItsFailureNamedWithTheStep) {
  Integrator rig(1, 2);
  try {
    simulate_on(rig, parse_problem(kHalving));
    FAIL() << "nothing was thrown";
  } catch (const Error& error) {
    EXPECT_TRUE(contains(error.what(), "the fuse has blown"));
    EXPECT_TRUE(contains(error.what(), "step "));
  }
}

TEST(PublicController, GivesTheSameInputsInCAndCpp) {
  const std::filesystem::path path = source("tests/cases/mpc/problem.toml");
  dsml::Controller own(load_problem(path));
  dsml_context* context = dsml_context_create();
  dsml_problem* problem = nullptr;
  dsml_controller* controller = nullptr;
  ASSERT_EQ(dsml_problem_load(context, path.c_str(), &problem), DSML_OK);
  EXPECT_NE(dsml_controller_create(context, problem, "no such task", &controller), DSML_OK);
  ASSERT_EQ(dsml_controller_create(context, problem, nullptr, &controller), DSML_OK);
  EXPECT_STREQ(dsml_controller_reading(controller, 1), "v");
  EXPECT_EQ(dsml_controller_input(controller, 1), nullptr);
  for (const std::vector<double>& readings : {std::vector{0.9, 0.1}, {0.95, -0.2}}) {
    double input = 0;
    EXPECT_EQ(dsml_controller_step(context, controller, readings.data(), &input), DSML_OK);
    EXPECT_EQ(input, own.step(readings).at(0));
    EXPECT_NE(input, 0);
  }
  dsml_controller_destroy(controller);
  dsml_problem_destroy(problem);
  dsml_context_destroy(context);
}

}  // namespace
}  // namespace dsml::test
