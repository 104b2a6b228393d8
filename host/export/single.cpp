#include "host/export/single.hpp"

#include <bit>

#include "host/control/controller.hpp"
#include "host/numeric/dense.hpp"
#include "host/numeric/simd.hpp"

namespace dsml::engine::in_floats {

using real = float;  // NOLINT(readability-identifier-naming): the joined headers call it so
namespace libm = std;
#include <standalone_code.inc>

}  // namespace dsml::engine::in_floats

namespace dsml::engine {
namespace {

namespace floats = in_floats::kernels;

template <class Twin, class Value>
std::vector<Twin> same_bits(const std::vector<Value>& values) {
  std::vector<Twin> twins(values.size());
  std::ranges::transform(values, twins.begin(), std::bit_cast<Twin, Value>);
  return twins;
}

std::vector<float> rounded_to_floats(std::span<const double> values) {
  std::vector<float> rounded(values.size());
  std::ranges::transform(values, rounded.begin(), [](double value) { return static_cast<float>(value); });
  return rounded;
}

floats::Term term_in_floats(const kernels::Term& term) {
  floats::Term own{static_cast<floats::Family>(term.family), term.axes, static_cast<float>(term.variance),
                   static_cast<float>(term.alpha)};
  std::ranges::copy(term.feature, own.feature);
  std::ranges::copy(rounded_to_floats(term.scale), own.scale);
  std::ranges::copy(rounded_to_floats(term.frequency), own.frequency);
  std::ranges::copy(rounded_to_floats(term.centre), own.centre);
  own.times = term.times;
  own.has_periods = term.has_periods;
  return own;
}

}  // namespace

StepRows replay_in_doubles(const CompiledController& controller, const StepRows& readings) {
  Controller own(controller);
  StepRows inputs;
  for (const std::vector<double>& row : readings) {
    const std::optional<std::vector<double>> found = own.try_step(row);
    if (!found) break;
    inputs.push_back(*found);
  }
  return inputs;
}

StepRows replay_in_floats(const CompiledController& controller, const StepRows& readings) {
  const Plan& plan = controller.plan;
  const auto shape = std::bit_cast<floats::ControllerPlan>(controller.shape);
  const auto expansions = same_bits<floats::Expansion>(controller.expansions);
  const auto gps = same_bits<floats::GpPlan>(plan.gps);
  const auto instructions = same_bits<floats::Instruction>(plan.instructions);
  std::vector<floats::Term> terms(controller.terms.size());
  std::ranges::transform(controller.terms, terms.begin(), term_in_floats);
  const std::vector<float> reals = rounded_to_floats(plan.reals);
  const std::vector<float> objects = rounded_to_floats(plan.functions.objects);
  const floats::ControllerTables tables{&shape,       expansions.data(),   gps.data(),
                                        terms.data(), instructions.data(), plan.integers.data(),
                                        reals.data(), objects.data()};
  std::vector<float> memory(shape.size);
  const floats::PlainAlgebra math{};
  const floats::Stepper<floats::PlainAlgebra> stepper(math, tables, memory.data());
  stepper.reset();
  StepRows inputs;
  std::vector<float> found(shape.input_count);
  for (const std::vector<double>& row : readings) {
    if (stepper.step(static_cast<int>(inputs.size()), rounded_to_floats(row).data(), found.data()) !=
        floats::StepStatus::kFine)
      break;
    inputs.emplace_back(found.begin(), found.end());
  }
  return inputs;
}

CompiledController with_smaller_weights(CompiledController controller, double share) {
  for (int gp = 0; gp < controller.shape.gp_count && share > 0; ++gp) {
    const Process& process = controller.plan.process(gp);
    const double ridge = share * std::pow(prior_scale(process.kernel, process.data.points), 2);
    Matrix factor = process.kernel.among(process.data.points);
    for (int row = 0; row < factor.rows(); ++row) factor(row, row) += ridge;
    if (factor.rows() == 0 || !numeric::cholesky(factor)) continue;
    // Times K (K + ridge)^-1.
    const auto damp = [&](Matrix columns) {
      Matrix lost = columns;
      numeric::solve_lower(factor, lost);
      numeric::solve_lower_transposed(factor, lost);
      numeric::simd_algebra().add_scaled(-ridge, lost.data(), lost.rows() * lost.columns(), columns.data());
      return columns;
    };
    auto [weights, explained] = controller.expansion(gp);
    if (explained.rows() > 0)
      explained = damp(explained.columns_as_rows(0, factor.rows())).columns_as_rows(0, factor.rows());
    controller.set_expansion(gp, damp(weights), explained);
  }
  return controller;
}

}  // namespace dsml::engine
