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

TEST(ReportedSamples, ConcentratedOnOneTaskGiveTheSameProbability) {
  constexpr std::int64_t kCount = 32'000;
  Problem problem = parse_problem(kThreeTasks);
  problem.data.push_back(
      {.values = {{"x", {-1, -0.5, 0, 0.4}}, {"u", {0, 0, 0, 0}}, {"x_next", {-0.8, -0.5, 0.02, 0.37}}}});
  const engine::Plant plant(problem);
  const Options options{.backend = Backend::kCpu};
  backend::ProcessGroup alone(nullptr);
  engine::Session session(plant, engine::infer(plant, options, engine::Scrutiny::kNone), options, alone);
  engine::ReportedSamples whole(session.sampling(), {}, kernels::Stream::kCertificate);
  engine::ReportedSamples concentrated(session.sampling(), {}, kernels::Stream::kCertificate);
  whole.extend_to(kCount);
  const engine::ScoredDesign expected = whole.scored(Question::kSuccess);
  // With so large a delta, it takes the other tasks' failures as few.
  concentrated.concentrate(expected.tally, 10);
  concentrated.extend_to(kCount);
  const engine::ScoredDesign found = concentrated.scored(Question::kSuccess);

  const double error = std::sqrt((expected.dependence + found.dependence) / 4 / kCount);
  EXPECT_NE(found.tally.counts(), expected.tally.counts());
  EXPECT_NEAR(found.tally.probability(), expected.tally.probability(), 4 * error);
  // Leaving the others out would show.
  EXPECT_GT(expected.tally.task_probability(0), expected.tally.probability() + (6 * error));
}

}  // namespace
}  // namespace dsml::test
