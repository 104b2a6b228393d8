#include "host/gp/inducing.hpp"
#include "host/inference/fitting/free_parameters.hpp"
#include "host/numeric/dense.hpp"
#include "host/numeric/statistics.hpp"
#include "tests/support/helpers.hpp"

namespace dsml::test {
namespace {

/// Two features on [-2, 2], with targets drawn from `gp`.
engine::Observations draw_data(const Gp& gp, double noise_std, int rows, std::uint64_t seed) {
  numeric::Random random(seed, 99);
  engine::Observations data{numeric::Matrix(rows, 2), std::vector<double>(rows)};
  for (int row = 0; row < rows; ++row) {
    for (int feature = 0; feature < 2; ++feature) data.points(row, feature) = (4 * random.uniform()) - 2;
  }
  numeric::Matrix factor = engine::Kernel::from(gp).among(data.points);
  for (int row = 0; row < data.rows(); ++row) factor(row, row) += noise_std * noise_std;
  EXPECT_TRUE(numeric::cholesky(factor));
  for (int column = 0; column < rows; ++column) {
    const double normal = random.normal();
    for (int row = column; row < rows; ++row) data.targets[row] += factor(row, column) * normal;
  }
  return data;
}

Problem regression(const engine::Observations& data, const Gp& gp, std::optional<double> noise_std) {
  const auto column = [&](int index) {
    return std::vector<double>(data.points.column(index).begin(), data.points.column(index).end());
  };
  return {.inputs = {"a", "b"},
          .states = {{"y", "0", noise_std, gp}},
          .data = {{.values = {{"a", column(0)}, {"b", column(1)}, {"y_next", data.targets}}}}};
}

Gp smooth() { return {{"a", "b"}, {{"se", {0.8, 1.5}, 2}}}; }

TEST(Likelihood, GradientMatchesDifferencesForEveryKernel) {
  engine::Observations data = draw_data(smooth(), 0.2, 37, 1);
  data.noise = {std::vector(37, 0.02), std::vector(37, -0.005)};
  std::vector<Gp> gps;
  for (const std::string& family : engine::family_names()) {
    gps.push_back({{"a", "b"}, {{family}, {.kernel = "se", .features = {"b"}}}});
    gps.push_back({{"a", "b"}, {{.kernel = family, .times = "b"}}});
    if (family != "linear") gps.back().angles["a"] = 3;
  }
  for (const Gp& gp : gps) {
    const engine::FreeParameters free = engine::free_parameters({gp, {}}, engine::measure_scales(data, {0, 0}));
    std::vector<double> gradient(free.parameters.size());
    engine::negative_log_likelihood(free.start, data, free.parameters, gradient);
    for (std::size_t index = 0; index < gradient.size(); ++index) {
      const auto at = [&](double shift) {
        engine::Hyperparameters moved = free.start;
        free.parameters[index].set(moved, free.parameters[index].get(moved) * std::exp(shift));
        return engine::negative_log_likelihood(moved, data);
      };
      EXPECT_NEAR(gradient[index], (at(1e-5) - at(-1e-5)) / 2e-5, 1e-5 * (1 + std::fabs(gradient[index])))
          << engine::describe_kernel(gp) << ", parameter " << index;
    }
  }
}

TEST(Checks, SeldomWarnOfTheTrueModel) {
  const Options one_kernel{.model = ModelChoice::kFitted};
  int given = 0;
  int fitted = 0;
  for (std::uint64_t seed = 0; seed < 40; ++seed) {
    const engine::Observations data = draw_data(smooth(), 0.05, 100, seed);
    given += fit(regression(data, smooth(), 0.05), one_kernel).run.warnings.empty() ? 0 : 1;
    fitted += fit(regression(data, {{"a", "b"}, {{"se"}}}, {}), one_kernel).run.warnings.empty() ? 0 : 1;
  }
  EXPECT_LE(given, 4);
  EXPECT_LE(fitted, 4);
}

TEST(Checks, NameAnOutlyingRow) {
  engine::Observations data = draw_data(smooth(), 0.05, 100, 1);
  data.targets[41] += 1;
  const Fit result = fit(regression(data, smooth(), 0.05));
  EXPECT_EQ(result.states[0].checks.value_or(ModelChecks{}).worst.at(0).where, "data.files[0]:42");
  EXPECT_TRUE(contains(to_json(result), "outlying"));
}

TEST(Choice, FindsTheStructureThatMadeTheData) {
  const Gp sum{{"a", "b"}, {{"se", {0.5}, 1, {"a"}}, {"periodic", {0.3}, 1, {"b"}, {}, {1.3}}}};
  for (const Gp& truth : {sum, smooth(), Gp{{"a", "b"}, {{"linear", {1, 1}, 1}}}}) {
    const Fit result = fit(regression(draw_data(truth, 0.03, 120, 2), {{"a", "b"}}, {}));
    ASSERT_GT(result.states[0].ranking.size(), 1U);
    if (truth.terms[0].kernel == "linear") {
      EXPECT_EQ(result.states[0].ranking[0].parameters, 3);
      EXPECT_TRUE(contains(result.states[0].ranking[0].kernel, "linear(a"));
    } else {
      EXPECT_EQ(result.states[0].ranking[0].kernel, engine::describe_kernel(truth));
    }
  }
}

TEST(Inducing, AgreesWithTheExactPosterior) {
  const engine::Observations data = draw_data(smooth(), 0.05, 1500, 3);
  const engine::Process exact = engine::Process::condition(engine::Kernel::from(smooth()), 0.05, data);
  const engine::Summary summary = engine::summarise(exact.kernel, 0.05, data);
  EXPECT_LT(summary.process.data.rows(), 200);
  EXPECT_LT(summary.error.largest, 1e-3);
  EXPECT_NEAR(summary.nlml, exact.negative_log_likelihood(), 0.1);
  EXPECT_NEAR(numeric::standard_deviation(summary.residuals), 1, 4 / std::sqrt(2 * 1500.0));

  const numeric::Matrix points = numeric::Matrix::from_rows(std::vector{0.0, 0.0, 1.9, -1.9, 2.3, 0.5, 5.0, 5.0}, 2);
  const engine::Marginals expected = exact.predict(points);
  const engine::Marginals found = summary.process.predict(points);
  for (int row = 0; row < points.rows(); ++row) {
    EXPECT_NEAR(found.mean[row], expected.mean[row], 0.1 * std::sqrt(expected.variance[row]));
    EXPECT_NEAR(found.variance[row] / expected.variance[row], 1, 0.05);
  }
}

}  // namespace
}  // namespace dsml::test
