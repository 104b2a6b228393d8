// A controller outside any sample.
#include "host/control/controller.hpp"

#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

struct Driven {
  explicit Driven(const std::string& name) : plant(load_case(name, name == "oven" ? 1000 : 25)) {}

  engine::Plant plant;
  engine::SharedPosterior posterior = engine::infer(plant, {}, engine::Scrutiny::kNone);
};

// Between them: laws, memories, tables, networks, MPC, observers, and the mean and deviation of g with and without
// logs.
TEST(Controller, GivesTheInputsOfASampleWithTheSameReadings) {
  for (const char* name : {"tank", "cautious", "paper", "pilots", "mpc", "dryer", "oven"}) {
    const Driven driven(name);
    const engine::Plan plan = driven.posterior->plan(driven.plant);
    const int states = plan.sizes.state_count;
    for (int task = 0; const engine::Rollout& rollout : engine::Simulator(plan, 3, {}).sample({}).tasks) {
      const engine::CompiledController compiled(driven.plant, *driven.posterior, {task++});
      engine::Controller controller(compiled);
      for (int episode = 0; episode < 2; ++episode, controller.reset()) {
        for (int step = 0; step < rollout.task().horizon; ++step) {
          const std::vector<double> row = rollout.row(step);
          const std::vector<double> readings = rollout.readings(step, compiled.readings.size());
          const std::vector<double> inputs = controller.step(readings);
          ASSERT_EQ(inputs.size(), plan.sizes.input_count);
          for (int input = 0; input < std::ssize(inputs); ++input) {
            EXPECT_NEAR(inputs[input], row[states + input], 1e-9) << name << ", step " << step;
          }
        }
      }
    }
  }
}

TEST(Controller, RefusesBadReadingsAndGoesOnPastTheHorizon) {
  const Driven driven("tank");
  const engine::CompiledController compiled(driven.plant, *driven.posterior, {});
  engine::Controller controller(compiled);
  engine::Controller undisturbed(compiled);
  const std::array level = {2.5};
  for (int step = 0; step < 30; ++step) {
    EXPECT_TRUE(contains(input_error([&] { controller.step(std::array{double{NAN}}); }), "not finite"));
    EXPECT_TRUE(contains(input_error([&] { controller.step({}); }), "missing"));
    EXPECT_EQ(controller.step(level), undisturbed.step(level));
  }
  EXPECT_TRUE(contains(input_error([&] { controller.step({}); }), "task 'fill', step 30"));
}

}  // namespace
}  // namespace dsml::test
