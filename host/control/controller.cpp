#include "host/control/controller.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "host/backend/cpu/algebra.hpp"
#include "kernels/standalone/stepper.hpp"

namespace dsml::engine {
namespace {

backend::CpuAlgebra algebra_of(const Plan& plan) {
  return {numeric::simd_algebra(), {}, {plan.functions.forward, plan.functions.backward}};
}

}  // namespace

Controller::Controller(const CompiledController& compiled)
    : compiled_(compiled), memory_(compiled.shape.size + numeric::kPadding) {
  reset();
}

void Controller::reset() {
  kernels::Stepper(algebra_of(compiled_.plan), compiled_.tables(), memory_.data()).reset();
  step_ = 0;
}

void Controller::refuse(const std::string& why, const std::string& remedy) const {
  throw InputError(fmt::format("{}, step {}", compiled_.title, step_), why, remedy);
}

std::optional<std::vector<double>> Controller::try_step(std::span<const double> readings) {
  if (readings.size() != compiled_.readings.size() || !std::ranges::all_of(readings, kernels::is_tame)) {
    refuse("a reading is missing or not finite",
           fmt::format("give a number for each of {}", fmt::join(compiled_.readings, ", ")));
  }
  std::vector<double> inputs(compiled_.inputs.size());
  const kernels::StepStatus status = kernels::Stepper(algebra_of(compiled_.plan), compiled_.tables(), memory_.data())
                                         .step(step_, readings.data(), inputs.data());
  if (status != kernels::StepStatus::kFine) return std::nullopt;
  step_ = std::min(step_ + 1, kernels::kLastCountedStep);
  return inputs;
}

std::vector<double> Controller::step(std::span<const double> readings) {
  std::optional<std::vector<double>> inputs = try_step(readings);
  if (!inputs)
    refuse("the controller has given a value that is not finite", "check its laws and memories, and reset it");
  return std::move(*inputs);
}

void Controller::tell(int judged, double value) {
  const int flag = compiled_.shape.step.constant_count + compiled_.shape.carried_count -
                   (2 * (static_cast<int>(compiled_.judged.size()) - judged));
  memory_[flag] = 1;
  memory_[flag + 1] = value;
}

std::optional<double> Controller::constraint(int index) const {
  const kernels::TaskPlan& task = compiled_.task();
  if (!compiled_.plan.view().is_checked(task, index, step_ - 1)) return std::nullopt;
  return memory_[compiled_.plan.integers[task.constraints + index]];
}

}  // namespace dsml::engine
