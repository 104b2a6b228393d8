// The chains against importance sampling from the prior, and the streams of kernels that they give.
#include <set>

#include "host/inference/fitting/choice.hpp"
#include "host/inference/plausible/ensemble.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

using engine::KernelStream;

/// Noisy enough that the prior's own draws can stand for the posterior.
engine::Observations bent_log(int rows, double noise_std) {
  numeric::Random random(3, 0);
  engine::Observations data{numeric::Matrix(rows, 2), {}};
  for (int row = 0; row < rows; ++row) {
    for (int feature = 0; feature < 2; ++feature) data.points(row, feature) = (2 * random.uniform()) - 1;
    data.targets.push_back(std::sin(2 * data.points(row, 0)) + (0.3 * data.points(row, 1)) +
                           (noise_std * random.normal()));
  }
  return data;
}

struct OpenGp {
  OpenGp(const Gp& gp, std::optional<double> noise_std, engine::Observations log, int threads = 2)
      : data(std::move(log)),
        fitted(engine::free_parameters(engine::simplest({gp, noise_std}), engine::measure_scales(data, {0, 0})).start),
        process(engine::Process::condition(engine::Kernel::from(fitted.gp), fitted.noise_std, data)),
        evidence{{gp, noise_std}, data, {{-2, 2}, {-2, 2}}, fitted, process} {
    kernels.chains[0] = std::make_shared<engine::KernelPosterior>(evidence, 1, 0, numeric::Threads{threads});
    kernels.fixed = {nullptr};
  }

  engine::Observations data;
  engine::Hyperparameters fitted;
  engine::Process process;
  engine::GpEvidence evidence;
  engine::Ensemble kernels;

  [[nodiscard]] const engine::KernelPosterior& posterior() const { return *kernels.chains.at(0); }
};

/// What a kernel says of g far from the log, of the noise, and which family its first term has.
std::vector<double> traits(const engine::Process& process) {
  const engine::Marginals far = process.predict(numeric::Matrix::from_rows(std::vector{1.8, -1.5}, 2));
  return {std::tanh(far.mean[0]), std::log(far.variance[0]), std::log(process.noise_variance),
          process.kernel.terms[0].family == kernels::Family::kSe ? 1.0 : 0.0,
          std::log(process.kernel.terms[0].variance)};
}

void expect_chains_match_importance_sampling(const Gp& gp, std::optional<double> noise_std) {
  constexpr int kFromPrior = 60'000;
  constexpr int kFromChains = 3000;
  const OpenGp open(gp, noise_std, bent_log(10, 0.2));
  const engine::KernelPrior prior(open.evidence.given, open.data, open.evidence.reach, open.fitted);
  numeric::Random random(5, 0);
  std::vector<double> weights;
  std::vector<std::vector<double>> values;
  for (int draw = 0; draw < kFromPrior; ++draw) {
    const engine::Position position = prior.draw(random);
    const auto process = engine::Process::condition(prior.kernel_at(position), prior.noise_std_at(position), open.data);
    weights.push_back(std::exp(-process.negative_log_likelihood()));
    values.push_back(traits(process));
  }
  const auto drawn = KernelStream(open.kernels, kernels::Stream::kSearch).draw(0, kFromChains, {2});

  const double total = numeric::mean(weights) * kFromPrior;
  for (std::size_t trait = 0; trait < values[0].size(); ++trait) {
    double expected = 0;
    double variance = 0;
    for (int draw = 0; draw < kFromPrior; ++draw) expected += weights[draw] / total * values[draw][trait];
    for (int draw = 0; draw < kFromPrior; ++draw) {
      variance += std::pow(weights[draw] / total * (values[draw][trait] - expected), 2);
    }
    // Each chain's mean is independent of the others'.
    const auto chains = open.posterior().warm_states().size();
    std::vector<std::vector<double>> by_chain(chains);
    for (std::size_t draw = 0; draw < drawn.size(); ++draw)
      by_chain[draw % chains].push_back(traits(*drawn[draw][0])[trait]);
    std::vector<double> means;
    means.reserve(chains);
    for (const std::vector<double>& own : by_chain) means.push_back(numeric::mean(own));
    variance += std::pow(numeric::standard_deviation(means), 2) / static_cast<double>(chains - 1);
    EXPECT_NEAR(numeric::mean(means), expected, (4 * std::sqrt(variance)) + 1e-9) << "trait " << trait;
    EXPECT_LT(std::sqrt(variance), 0.15) << "the check is too weak";
  }
}

TEST(Chains, DrawTheBroadKernelsPosterior) { expect_chains_match_importance_sampling({{"a", "b"}}, {}); }
TEST(Chains, DrawANamedKernelsPosterior) {
  expect_chains_match_importance_sampling({{"a", "b"}, {{"rq"}, {.kernel = "linear", .features = {"b"}}}}, 0.2);
}
TEST(Chains, DrawTheFamilyAloneWhereAllElseIsGiven) {
  expect_chains_match_importance_sampling({{"a", "b"}, {{"auto", {0.7, 3}, 1}}}, 0.2);
}

TEST(Chains, LeaveWhatTheProblemGivesAsItIs) {
  const OpenGp open({{"a", "b"}, {{"matern32", {0.7, 3}}}}, 0.1, bent_log(15, 0.1));
  std::set<double> amplitudes;
  for (const engine::Processes& each : KernelStream(open.kernels, kernels::Stream::kSearch).draw(0, 40, {})) {
    const kernels::Term& term = each[0]->kernel.terms.at(0);
    EXPECT_EQ(term.family, kernels::Family::kMatern32);
    EXPECT_EQ(term.scale[1], 1 / 3.0);
    EXPECT_DOUBLE_EQ(each[0]->noise_variance, 0.01);
    amplitudes.insert(term.variance);
  }
  EXPECT_GT(amplitudes.size(), 30U);
}

std::vector<double> amplitudes_of(const std::vector<engine::Processes>& drawn) {
  std::vector<double> values;
  values.reserve(drawn.size());
  for (const engine::Processes& each : drawn) values.push_back(each[0]->kernel.terms[0].variance);
  return values;
}

TEST(KernelStream, ADrawDependsOnItsStreamAndNumberAlone) {
  const OpenGp one({{"a", "b"}}, {}, bent_log(12, 0.1), 1);
  const OpenGp three({{"a", "b"}}, {}, bent_log(12, 0.1), 3);
  const std::vector<double> whole = amplitudes_of(KernelStream(one.kernels, kernels::Stream::kSearch).draw(0, 70, {}));
  KernelStream stream(three.kernels, kernels::Stream::kSearch);
  EXPECT_EQ(amplitudes_of(stream.draw(41, 29, {3})), std::vector(whole.begin() + 41, whole.end()));
  EXPECT_EQ(stream.draw(1'000'000'000'000, 1, {}).size(), 1U);
  EXPECT_EQ(amplitudes_of(stream.draw(0, 5, {2})), std::vector(whole.begin(), whole.begin() + 5));

  std::set<double> seen(whole.begin(), whole.end());
  for (const std::uint64_t attempt : {0, 1}) {
    const auto others =
        amplitudes_of(KernelStream(one.kernels, kernels::Stream::kCertificate, attempt).draw(0, 70, {}));
    EXPECT_TRUE(std::ranges::none_of(others, [&](double value) { return seen.contains(value); }));
    seen.insert(others.begin(), others.end());
  }
}

TEST(Mixing, ShowsChainsThatDisagreeOrLinger) {
  const auto measure = [](double offset, double memory) {
    numeric::Random random(1, 0);
    std::vector<std::vector<engine::Marginals>> forecasts(8);
    for (std::size_t chain = 0; chain < forecasts.size(); ++chain) {
      double level = random.normal();
      for (int sweep = 0; sweep < 200; ++sweep) {
        level = (memory * level) + (std::sqrt(1 - (memory * memory)) * random.normal());
        forecasts[chain].push_back({{0}, {std::exp(level + (chain < 4 ? offset : 0))}});
      }
    }
    return engine::measure_mixing(forecasts);
  };
  EXPECT_LT(measure(0, 0).disagreement, 1.02);
  EXPECT_EQ(measure(0, 0).thinning, 1);
  EXPECT_GT(measure(2, 0).disagreement, engine::kMostDisagreement);
  EXPECT_GE(measure(0, 0.8).thinning, 4);
}

TEST(Band, HoldsNinetyFivePercentOfTheMixture) {
  const OpenGp open({{"a", "b"}}, {}, bent_log(12, 0.1));
  const numeric::Matrix points = numeric::Matrix::from_rows(std::vector{0.0, 0.0, 1.8, -1.5}, 2);
  const engine::KernelPosterior& posterior = open.posterior();
  const auto kernels = static_cast<int>(posterior.observed().size());
  const std::vector<Bounds> band = engine::central_band(open.kernels.mixture(0, kernels, {2}), points, {2});
  for (int point = 0; point < 2; ++point) {
    double below = 0;
    double above = 0;
    for (const engine::Position& each : posterior.observed()) {
      const engine::Marginals own = posterior.condition(each)->predict(points);
      below += numeric::normal_tail((own.mean[point] - band[point].low) / std::sqrt(own.variance[point])) / kernels;
      above += numeric::normal_tail((band[point].high - own.mean[point]) / std::sqrt(own.variance[point])) / kernels;
    }
    EXPECT_NEAR(below, 0.025, 1e-5);
    EXPECT_NEAR(above, 0.025, 1e-5);
  }
}

TEST(Condense, KeepsWhatALongLogSaysAndItsLoneRows) {
  engine::Observations data = bent_log(900, 0.1);
  data.points(7, 0) = 1.9;
  const engine::Kernel kernel = engine::Kernel::from({{"a", "b"}, {{"se", {0.9, 3}, 1}}});
  const engine::Process whole = engine::Process::condition(kernel, 0.1, data);
  // The pilot is far too stiff, so the cells' residuals have to carry the bend.
  const auto pilot = engine::Process::condition(engine::Kernel::from({{"a", "b"}, {{"linear", {1, 1}, 1}}}), 0.1, data);
  const engine::CondensedLog log = engine::condense(data, pilot, 200);
  ASSERT_EQ(log.cells.rows(), 200);
  EXPECT_EQ(numeric::mean(log.cells.repeats), 4.5);
  EXPECT_NEAR(std::sqrt(log.scatter / log.scatter_rows), 0.1, 0.015);

  const numeric::Matrix points =
      numeric::Matrix::from_rows(std::vector{0.0, 0.0, 0.7, -0.6, 1.9, data.points(7, 1)}, 2);
  const engine::Marginals expected = whole.predict(points);
  const engine::Marginals found = engine::Process::condition(kernel, 0.1, log.cells).predict(points);
  for (int row = 0; row < points.rows(); ++row) {
    EXPECT_NEAR(found.mean[row], expected.mean[row], std::sqrt(expected.variance[row]));
    EXPECT_NEAR(found.variance[row] / expected.variance[row], 1, 0.1);
  }
}

}  // namespace
}  // namespace dsml::test
