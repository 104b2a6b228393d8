// The certificate's level, and the search as a library call.
#include <unistd.h>

#include <future>
#include <thread>
#include <utility>

#include "host/certify/certificate.hpp"
#include "host/certify/evidence.hpp"
#include "host/numeric/statistics.hpp"
#include "host/search/checkpoint.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

/// Pure noise against a limit, so every design succeeds with exactly `probability`.
Problem coin(double probability, double delta, double confidence) {
  Problem problem = load_case("one_step");
  problem.states[0].gp = Gp{{"x"}, {{"se", {1}, 1e-9}}};
  problem.states[0].noise_std = 1;
  problem.tasks[0].require = {"x <= " + std::to_string(numeric::normal_threshold(1 - probability))};
  problem.design = DesignGoal{delta, {{"x", {-2, 2}}}, confidence, 2};
  return problem;
}

/// With no screening in the way, and evidence weighted as if the design were good: the hardest use.
int count_certificates(double probability, int seeds) {
  const Engine engine(coin(probability, 0.1, 0.9));
  int certificates = 0;
  for (int seed = 0; seed < seeds; ++seed) {
    engine::Simulator cpu(engine.plan, seed, {});
    bool certified = false;
    for (int attempt = 0; attempt < 10 && !certified; ++attempt) {
      certified = engine::certify({cpu, cpu, Sampler::kExact}, {}, {0.1, 0.9, 1500}, attempt, {970, 1000}).certified;
    }
    certificates += certified ? 1 : 0;
  }
  return certificates;
}

TEST(Certificate, IsSeldomWrongJustUnderTheTarget) {
  const int wrong = count_certificates(0.8999, 1000);
  std::cout << wrong << " false certificates in 1000 seeds, of 100 allowed\n";
  EXPECT_LE(wrong, 100);
  EXPECT_GT(wrong, 0) << "the test never got near the limit";
}

TEST(Certificate, IsGivenWellAboveTheTarget) { EXPECT_EQ(count_certificates(0.95, 50), 50); }

TEST(Certificate, HoldsItsLevelThroughSelect) {
  constexpr int kSeeds = 200;
  int wrong = 0;
  for (std::uint64_t seed = 0; seed < kSeeds; ++seed) {
    wrong += select(coin(0.8999, 0.1, 0.95), {.seed = seed, .threads = 1, .backend = Backend::kCpu, .effort = 0.002})
                         .status == Status::kCertified
                 ? 1
                 : 0;
  }
  std::cout << wrong << " false certificates in " << kSeeds << " runs of select\n";
  EXPECT_LE(wrong, kSeeds / 20);
}

/// The chance, summed exactly, that a look after every sample ever finds `rate` excluded.
double chance_of_excluding(const engine::Evidence& evidence, double rate, double true_rate, double risk, int samples) {
  constexpr double kNegligible = 1e-30;
  std::vector<double> going = {1};  // by number of failures
  double excluded = 0;
  for (int count = 1; count <= samples; ++count) {
    if (going.back() > kNegligible) going.push_back(0);
    for (auto failures = std::ssize(going) - 1; failures >= 0; --failures) {
      going[failures] = (going[failures] * (1 - true_rate)) + (failures > 0 ? going[failures - 1] * true_rate : 0);
    }
    for (int failures = 0; failures < std::ssize(going); ++failures) {
      if (going[failures] == 0) continue;
      if (evidence.against(rate, {failures, count}) < -std::log(risk)) break;
      excluded += std::exchange(going[failures], 0);
    }
  }
  return excluded;
}

TEST(Evidence, HoldsItsRiskUnderEveryLookWhateverCameEarlier) {
  for (const double delta : {0.01, 0.1, 0.6}) {
    // At least as many as an attempt may draw.
    const int samples = std::max(4000, static_cast<int>(200 / delta));
    for (const double earlier_share : {0.0, 0.5, 0.9, 1.5}) {
      const engine::Evidence evidence(delta, delta / 10, {std::llround(earlier_share * delta * 1000), 1000});
      const double wrong = chance_of_excluding(evidence, delta, delta, 0.05, samples);
      EXPECT_LE(wrong, 0.05) << delta << ", " << earlier_share;
      if (earlier_share <= 0.5) {
        // One success can raise the ratio by 1 / (1 - delta), and what overshoots is lost.
        EXPECT_GT(wrong, 0.7 * 0.05 * (1 - delta)) << "most of the risk should be put to use";
      }
      // The bound that is reported tests other rates than delta.
      EXPECT_LE(chance_of_excluding(evidence, delta / 2, delta / 2, 0.05, samples), 0.05);
      EXPECT_GT(chance_of_excluding(evidence, delta, delta / 3, 0.05, samples), 0.95);
    }
  }
}

/// Of 2,000 sequences of groups, how many ever exclude `rate`. A group's failure rate is 0 or `bad_rate`.
int exclusions(double rate, double true_rate, double bad_rate, int size) {
  const engine::Evidence evidence(rate, rate / 10, {25, 1000}, engine::typical_dependence(size) / size);
  numeric::Random random(1, 0);
  int count = 0;
  for (int sequence = 0; sequence < 2000; ++sequence) {
    engine::Trials trials{.group_size = size};
    bool is_excluded = false;
    for (int group = 1; group <= 300 && !is_excluded; ++group) {
      const bool is_bad = random.uniform() * bad_rate < true_rate;
      int failures = 0;
      for (int sample = 0; is_bad && sample < size; ++sample) failures += random.uniform() < bad_rate ? 1 : 0;
      trials.add(failures, size);
      is_excluded = group % 10 == 0 && evidence.against(rate, trials) >= -std::log(0.1);
    }
    count += is_excluded ? 1 : 0;
  }
  return count;
}

TEST(Evidence, HoldsItsRiskHoweverFailuresClusterInKernels) {
  const double allowed = 200 + (4 * std::sqrt(2000 * 0.1 * 0.9));
  EXPECT_LE(exclusions(0.05, 0.05, 1, 16), allowed);
  EXPECT_GT(exclusions(0.05, 0.05, 1, 16), 50) << "the test never got near the limit";
  EXPECT_LE(exclusions(0.05, 0.05, 0.3, 16), allowed);
  EXPECT_GT(exclusions(0.05, 0.015, 0.3, 16), 1950);
}

TEST(Evidence, CountsSamplesAsFewerWhereTheirGroupsAgree) {
  engine::Trials clustered{.group_size = 10};
  engine::Trials scattered{.group_size = 10};
  for (int group = 0; group < 1000; ++group) {
    clustered.add(group % 10 == 0 ? 10 : 0, 10);
    scattered.add(1, 10);
  }
  EXPECT_NEAR(clustered.share().dependence, 10, 1e-9);
  EXPECT_EQ(scattered.share().dependence, 1);
}

TEST(Evidence, BoundsNoTighterThanASingleLook) {
  const engine::Evidence evidence(0.01, 0.001, {20, 4000});
  for (const engine::Trials& trials :
       {engine::Trials{0, 1}, {0, 400}, {19, 3400}, {500, 1000}, {7, 7}, {9'000'000, 1'000'000'000}}) {
    const std::int64_t successes = trials.samples - trials.failures;
    const double lower = 1 - evidence.highest_rate(trials, 0.04);
    EXPECT_LE(lower, numeric::lower_bound({successes, trials.samples}, 0.04));
    const double risk = numeric::risk_of_lower_bound({successes, trials.samples}, lower);
    if (risk > 0) {
      EXPECT_NEAR(numeric::lower_bound({successes, trials.samples}, risk), lower, 1e-12);
    }
  }
}

TEST(Certificate, BoundsAreClopperAndPearsons) {
  EXPECT_NEAR(numeric::lower_bound({299, 299}, 0.05), std::pow(0.05, 1 / 299.0), 1e-12);
  EXPECT_NEAR(numeric::lower_bound({5, 10}, 0.025), 0.187086, 1e-6);
  EXPECT_NEAR(numeric::upper_bound({0, 10}, 0.025), 0.308497, 1e-6);
}

TEST(Select, TwoRunsInOneProcessDoNotDisturbEachOther) {
  const auto run = [](const char* name) { return to_json(select(load_case(name), {.effort = 0.2})); };
  std::future<std::string> tank = std::async(std::launch::async, run, "tank");
  const std::string cautious = run("cautious");
  EXPECT_EQ(tank.get(), run("tank"));
  EXPECT_EQ(cautious, run("cautious"));
}

Options resumable() {
  const auto file = std::filesystem::path(testing::TempDir()) / ("dsml-" + std::to_string(getpid()) + ".json");
  std::filesystem::remove(file);
  return {.effort = 0.2, .checkpoint = file, .resume = true};
}

/// Stops the search at every other report of its progress, and resumes it. `start` lays out the first checkpoint.
void expect_same_result_on_resuming(const Problem& problem, Options options, const std::function<void()>& start,
                                    const std::string& stage_on_the_way) {
  std::vector<std::string> stages;
  const std::thread::id caller = std::this_thread::get_id();
  options.progress = [&](const Progress& progress) { stages.push_back(progress.stage); };
  start();
  const Selection unbroken = select(problem, options);
  const std::size_t all = stages.size();
  ASSERT_EQ(unbroken.status, Status::kCertified);
  ASSERT_GT(stages.end() - std::ranges::find(stages, stage_on_the_way), 4);
  for (std::size_t stop = 1; stop + 2 < all; stop += 2) {
    start();
    stages.clear();
    Options broken = options;
    broken.cancelled = [&] {
      EXPECT_EQ(std::this_thread::get_id(), caller);
      return stages.size() >= stop;
    };
    EXPECT_EQ(select(problem, broken).status, Status::kInterrupted);
    EXPECT_EQ(to_json(select(problem, options)), to_json(unbroken)) << "stopped at report " << stop;
  }
  std::filesystem::remove(options.checkpoint);
}

TEST(Select, ResumesFromAnyInterruptionToTheSameResult) {
  for (const char* name : {"tank", "runs"}) {
    expect_same_result_on_resuming(load_case(name), resumable(), resumable, "searching");
  }
}

TEST(Select, ResumesRunsAfterAFailedCertificateToTheSameResult) {
  const Problem problem = load_case("runs");
  const Options options = resumable();
  select(problem, options);
  const Engine made(problem);
  const auto space = engine::DesignSpace::of(made.plant, made.plan.coordinate_scales);
  const engine::Checkpoint checkpoint{made.plant, made.dataset, *space, options, "given"};
  // Runs that stand still, with the score of good ones: what a very lucky screening would leave.
  engine::ScoredDesign lucky = *checkpoint.load(made.plan).leading();
  for (engine::Item& run : lucky.design.items) run.values = {0, 0};
  const engine::SearchState state{
      .phase = engine::Phase::kCertify, .best = {{lucky.design.size(), lucky}}, .contenders = {lucky}};
  expect_same_result_on_resuming(problem, options, [&] { checkpoint.save(state); }, "trying again");
}

TEST(Problem, BuiltInCodeIsCheckedToo) {
  Problem problem{.states = {{"x", "x"}}, .tasks = {{"hold", 0}}};
  EXPECT_TRUE(contains(input_error([&] { check(problem); }), "task[0].horizon: "));
}

}  // namespace
}  // namespace dsml::test
