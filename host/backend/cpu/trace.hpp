// Reads what happened in one sample.
#pragma once

#include <algorithm>
#include <vector>

#include "kernels/sample/sample.hpp"

namespace dsml::backend {

/// Valid only during the call that is given it. Steps run from 0 to last_step(task).
class Trace {
 public:
  explicit Trace(const kernels::Sample& sample) : sample_(sample), plan_(sample.job.plan) {}

  /// The same sample with its runs as the tasks. It must have some.
  [[nodiscard]] Trace of_runs() const { return Trace(sample_.runs()); }

  [[nodiscard]] const kernels::PlanView& plan() const { return plan_; }
  [[nodiscard]] int last_step(int task) const { return sample_.task(task).last_step(); }
  [[nodiscard]] bool succeeded(int task) const {
    const int* violated = &sample_.task(task).violated(0);
    return last_step(task) == plan_.tasks[task].horizon &&
           std::count(violated, violated + plan_.tasks[task].constraint_count, 1) == 0;
  }

  /// The states, then the inputs.
  [[nodiscard]] double variable(int task, int step, int index) const {
    const kernels::TaskPlan& plan = plan_.tasks[task];
    const int input = index - plan_.state_count;
    return read(task, step, input < 0 ? plan.constant_count + index : plan_.integers[plan.inputs + input]);
  }

  /// What a step made of a state, even if the rollout could not go on from that.
  [[nodiscard]] double next_state(int task, int step, int state) const {
    return read(task, step, plan_.integers[plan_.tasks[task].next + state]);
  }

  /// A GP's g + w, in a run.
  [[nodiscard]] double measured(int run, int step, int gp) const {
    return read(run, step, plan_.integers[plan_.tasks[run].measured + gp]);
  }

  /// h, which is <= 0 where the constraint holds.
  [[nodiscard]] double constraint(int task, int step, int index) const {
    return read(task, step, plan_.integers[plan_.tasks[task].constraints + index]);
  }

  /// The variables, then the task's constraints. NaN past the last step, or where one is not checked.
  [[nodiscard]] double quantity(int task, int step, int index) const {
    const int position = index - plan_.state_count - plan_.input_count;
    if (step > last_step(task)) return NAN;
    if (position < 0) return variable(task, step, index);
    return plan_.is_checked(plan_.tasks[task], position, step) ? constraint(task, step, position) : NAN;
  }

  /// Where the plant evaluates a GP's g.
  [[nodiscard]] std::vector<double> features(int task, int step, int gp) const {
    return gather(task, step, gp, plan_.feature_registers(plan_.tasks[task], gp));
  }

  /// The features of all GPs, as a design point.
  [[nodiscard]] std::vector<double> location(int task, int step) const {
    std::vector<double> point(plan_.coordinate_count);
    for (int gp = 0; gp < plan_.gp_count; ++gp) {
      const std::vector<double> own = features(task, step, gp);
      for (std::size_t feature = 0; feature < own.size(); ++feature)
        point[plan_.gps[gp].coordinate[feature]] = own[feature];
    }
    return point;
  }

  /// Where the task asks for a GP's mean or standard deviation.
  [[nodiscard]] std::vector<std::vector<double>> queries(int task, int step, int gp) const {
    std::vector<std::vector<double>> points;
    const kernels::TaskPlan& plan = plan_.tasks[task];
    for (int index = 0; index < plan.query_count; ++index) {
      const kernels::Instruction query = plan_.code(plan).instructions[plan_.segment_end(plan, index)];
      if (query.op != kernels::Op::kMpc && query.a == gp)
        points.push_back(gather(task, step, gp, plan_.integers + query.b));
    }
    return points;
  }

 private:
  [[nodiscard]] double read(int task, int step, int slot) const { return sample_.task(task).tape(step)[slot]; }

  [[nodiscard]] std::vector<double> gather(int task, int step, int gp, const int* slots) const {
    std::vector<double> point(plan_.gps[gp].features);
    for (std::size_t feature = 0; feature < point.size(); ++feature) point[feature] = read(task, step, slots[feature]);
    return point;
  }

  kernels::Sample sample_;
  const kernels::PlanView& plan_;
};

}  // namespace dsml::backend
