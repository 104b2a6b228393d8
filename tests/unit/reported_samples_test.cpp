#include "host/certify/reported_samples.hpp"

#include "host/studies/session.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

// The others fail together with the first at times, and alone at others.
constexpr const char* kThreeTasks = R"toml(
inputs = ["u"]
state = [{ name = "x", known = "u", noise_std = 0.05, gp = { features = ["x"] } }]
task = [
  { name = "tight", horizon = 1, initial = { x = 0.6 }, control.u = "-mean_x(x)", require = [{ that = "abs(x) <= 0.1", from = 1 }] },
  { name = "near", horizon = 1, initial = { x = 0.7 }, control.u = "-mean_x(x)", require = [{ that = "abs(x) <= 0.3", from = 1 }] },
  { name = "far", horizon = 1, initial = { x = -0.5 }, control.u = "-mean_x(x)", require = [{ that = "abs(x) <= 0.11", from = 1 }] },
]
design = { delta = 0.1, bounds = { x = [-1, 1] } }
)toml";

/// As a screening that missed the other tasks' failures would have it.
backend::Tally only_first_fails(backend::Tally tally) {
  tally.counts()[kernels::TallySlots::kTasks] = tally.successes();
  return tally;
}

void expect_same_when_concentrated(Problem problem, std::int64_t count) {
  problem.data.push_back(
      {.values = {{"x", {-1, -0.5, 0, 0.4}}, {"u", {0, 0, 0, 0}}, {"x_next", {-0.8, -0.5, 0.02, 0.37}}}});
  const engine::Plant plant(problem);
  const Options options{.backend = Backend::kCpu};
  backend::ProcessGroup alone(nullptr);
  engine::Session session(plant, engine::infer(plant, options, engine::Scrutiny::kNone), options, alone);
  engine::ReportedSamples whole(session.sampling(), {}, kernels::Stream::kCertificate);
  engine::ReportedSamples concentrated(session.sampling(), {}, kernels::Stream::kCertificate);
  whole.extend_to(count);
  const engine::ScoredDesign expected = whole.scored(Question::kSuccess);
  concentrated.concentrate(only_first_fails(expected.tally), 0.1);
  concentrated.extend_to(count);
  const engine::ScoredDesign found = concentrated.scored(Question::kSuccess);

  const double error = std::sqrt((expected.dependence + found.dependence) / 4 / static_cast<double>(count));
  EXPECT_GT(concentrated.group_size(), 1);
  EXPECT_NE(found.tally.counts(), expected.tally.counts());
  EXPECT_NEAR(found.tally.probability(), expected.tally.probability(), 4 * error);
  // Leaving the others out would show.
  EXPECT_GT(expected.tally.task_probability(0), expected.tally.probability() + (6 * error));
}

TEST(ReportedSamples, ConcentratedOnOneTaskGiveTheSameProbability) {
  expect_same_when_concentrated(parse_problem(kThreeTasks), 32'000);
}

TEST(ReportedSamples, DearOnesUnderAGivenKernelAreConcentratedToo) {
  Problem problem = parse_problem(kThreeTasks);
  problem.states[0].gp = parse_problem(R"toml(
inputs = ["u"]
state = [{ name = "x", known = "u", gp = { features = ["x"], kernel = "se", lengthscales = [2], signal_std = 1 } }]
)toml")
                             .states[0]
                             .gp;
  for (Task& task : problem.tasks) {
    task.horizon = 100;
    task.windows.at(0).to = 1;
  }
  problem.tasks[2].require[0] = "abs(x) <= 0.08";
  expect_same_when_concentrated(problem, 4000);
}

}  // namespace
}  // namespace dsml::test
