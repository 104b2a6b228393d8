#include "host/control/controller.hpp"

#include <fmt/format.h>

namespace dsml::engine {

Controller::Controller(const Plant& plant, const Posterior& posterior, int task)
    : problem_(plant.problem()),
      task_(task),
      plan_(posterior.plan(plant, Dynamics::kOutside).with_task_alone(task)),
      request_{{{.first = kernels::sample_number(kernels::Stream::kNominal, 0), .count = 1}}},
      shape_(backend::lay_out_job(plan_, request_, 0, backend::own_factor_size)),
      job_(backend::prepare_job(plan_, shape_, 1)),
      knowledge_(plan_, request_.cases[0], nullptr, false, rows_, 1) {
  for (int sensor = 0; sensor < plant.sensor_count(); ++sensor) {
    if (!plant.sensors()[sensor].hidden) registers_.push_back(plan_.integers[plan_.tasks[0].measured + sensor]);
  }
  reset();
}

void Controller::reset() {
  memory_ = std::make_unique<kernels::Sample>(worker_.begin_steps(job_, knowledge_.get(0)));
  step_ = 0;
}

void Controller::refuse(const std::string& why, const std::string& remedy) const {
  throw InputError(fmt::format("task {}, step {}", expr::quote(problem_.tasks[task_].name), step_), why, remedy);
}

std::vector<double> Controller::step(std::span<const double> readings) {
  const kernels::TaskView task = memory_->task(0);
  if (readings.size() != registers_.size() || !std::ranges::all_of(readings, kernels::is_tame)) {
    refuse("a reading is missing or not finite",
           "give a number for each state that is not hidden, and then for each output");
  }
  if (step_ == task.plan().horizon)
    refuse("the task is over", "reset the controller, or give the task a longer horizon");
  for (std::size_t index = 0; index < readings.size(); ++index) task.registers()[registers_[index]] = readings[index];
  std::vector<double> inputs = backend::take_step(job_, *memory_, step_);
  if (!task.moves_at(step_)) {
    refuse("the controller has given a value that is not finite", "check its laws and memories, and reset it");
  }
  ++step_;
  return inputs;
}

}  // namespace dsml::engine
