// Reads what happened in one sample.
#pragma once

#include <algorithm>
#include <memory>
#include <vector>

#include "host/design/design.hpp"
#include "kernels/rollout/tally.hpp"

namespace dsml::backend {

/// One task or run. Steps go from 0 to last_step. The plan must outlive it.
class Rollout {
 public:
  Rollout() = default;
  Rollout(const kernels::Sample& sample, int index)
      : plan_(sample.job.plan),
        task_(plan_.tasks[index]),
        tape_(sample.task(index).tape(0)),
        last_step_(sample.task(index).last_step()) {
    const int* violated = &sample.task(index).violated(0);
    succeeded_ = is_complete() && std::count(violated, violated + task_.constraint_count, 1) == 0;
  }

  /// Lets it outlive its sample.
  void keep() {
    kept_ = std::make_shared<std::vector<double>>(tape_, kernels::strided(tape_, last_step_ + 1, task_.registers));
    tape_ = kept_->data();
  }

  [[nodiscard]] const kernels::TaskPlan& task() const { return task_; }
  [[nodiscard]] int last_step() const { return last_step_; }
  [[nodiscard]] bool is_complete() const { return last_step_ == task_.horizon; }
  [[nodiscard]] bool succeeded() const { return succeeded_; }

  /// The states, then the inputs.
  [[nodiscard]] double variable(int step, int index) const {
    return index < plan_.state_count ? read(step, task_.constant_count + index)
                                     : listed(step, task_.inputs + index - plan_.state_count);
  }
  /// What a step made of a state, even if the rollout could not go on from that.
  [[nodiscard]] double next_state(int step, int state) const { return listed(step, task_.next + state); }
  /// As TaskPlan::measured says.
  [[nodiscard]] double measured(int step, int index) const { return listed(step, task_.measured + index); }
  /// The `count` readings that its controller was given.
  [[nodiscard]] std::vector<double> readings(int step, std::size_t count) const {
    std::vector<double> values(count);
    for (int index = 0; index < std::ssize(values); ++index) values[index] = listed(step, task_.sensed + index);
    return values;
  }
  /// h, which is <= 0 where the constraint holds. NaN past the last step.
  [[nodiscard]] double constraint(int step, int index) const { return listed(step, task_.constraints + index); }
  [[nodiscard]] bool is_checked(int step, int index) const { return plan_.is_checked(task_, index, step); }

  /// The largest h of each constraint where it is checked. Infinite for one that was not finite, or was not seen to its
  /// end.
  [[nodiscard]] std::vector<double> worst() const {
    std::vector<double> found(task_.constraint_count, is_complete() ? -INFINITY : INFINITY);
    for (int index = 0; index < task_.constraint_count; ++index) {
      for (int step = 0; step <= last_step_; ++step) {
        const double value = constraint(step, index);
        if (is_checked(step, index)) found[index] = std::max(found[index], std::isfinite(value) ? value : INFINITY);
      }
    }
    return found;
  }

  /// The variables, then the constraints. NaN past the last step, or where one is not checked.
  [[nodiscard]] std::vector<double> row(int step) const {
    std::vector<double> values(plan_.state_count + plan_.input_count);
    for (int index = 0; index < std::ssize(values); ++index) values[index] = variable(step, index);
    for (int index = 0; index < task_.constraint_count; ++index)
      values.push_back(is_checked(step, index) ? constraint(step, index) : NAN);
    return values;
  }

  /// Where the plant evaluates a GP's g.
  [[nodiscard]] std::vector<double> features(int step, int gp) const {
    return gather(step, gp, plan_.feature_registers(task_, gp));
  }

  /// As a design point.
  [[nodiscard]] std::vector<double> location(int step) const {
    std::vector<double> point(plan_.coordinate_count);
    for (int axis = 0; axis < std::ssize(point); ++axis)
      point[axis] = variable(step, plan_.integers[plan_.coordinates + axis]);
    return point;
  }

  /// Where each transition starts.
  [[nodiscard]] engine::Locations transitions() const { return path(last_step_ - 1); }
  /// Every `stride`th place up to step `last`, where it is finite.
  [[nodiscard]] engine::Locations path(int last, int stride = 1) const {
    engine::Locations all;
    for (int step = 0; step <= last; step += stride) {
      if (const std::vector<double> point = location(step); std::ranges::all_of(point, kernels::is_tame))
        all.insert(all.end(), point.begin(), point.end());
    }
    return all;
  }

  /// Where the controller asks for a GP's mean or standard deviation.
  [[nodiscard]] std::vector<std::vector<double>> queries(int step, int gp) const {
    std::vector<std::vector<double>> points;
    for (int index = 0; index < task_.query_count; ++index) {
      const kernels::Instruction query = plan_.code(task_).instructions[plan_.segment_end(task_, index)];
      if (query.op < kernels::Op::kMpc && query.a == gp) points.push_back(gather(step, gp, plan_.integers + query.b));
    }
    return points;
  }

  /// False if its MPC ran out of iterations at this step, or found no way on.
  [[nodiscard]] bool has_converged(int step) const {
    for (int index = 0; index < task_.query_count; ++index) {
      const kernels::Query query(plan_.code(task_), plan_.segment_end(task_, index));
      if (query.op == kernels::Op::kMpc) return read(step, query.result + task_.mpc.result_count() - 1) != 1;
    }
    return true;
  }

 private:
  [[nodiscard]] double read(int step, int slot) const {
    return step > last_step_ ? NAN : kernels::strided(tape_, step, task_.registers)[slot];
  }
  [[nodiscard]] double listed(int step, int place) const { return read(step, plan_.integers[place]); }

  [[nodiscard]] std::vector<double> gather(int step, int gp, const int* slots) const {
    std::vector<double> point(plan_.gps[gp].features);
    for (std::size_t feature = 0; feature < point.size(); ++feature) point[feature] = read(step, slots[feature]);
    return point;
  }

  kernels::PlanView plan_{};
  kernels::TaskPlan task_{};
  const double* tape_ = nullptr;
  int last_step_ = 0;
  bool succeeded_ = false;
  std::shared_ptr<const std::vector<double>> kept_;
};

/// Valid only during the call that is given it, unless it is kept.
struct Trace {
  std::vector<Rollout> tasks;
  std::vector<Rollout> runs;
  std::vector<Rollout> points;  ///< where a filter reads them as runs

  Trace() = default;
  explicit Trace(const kernels::Sample& sample) {
    for (int index = 0; kernels::detail::has_tasks(sample) && index < sample.job.plan.task_count; ++index)
      tasks.emplace_back(sample, index);
    for (int index = 0; index < kernels::detail::run_count(sample); ++index)
      (sample.runs().task(index).plan().is_point ? points : runs).emplace_back(sample.runs(), index);
  }

  /// The tasks, then the runs.
  [[nodiscard]] std::vector<Rollout> all() const {
    std::vector<Rollout> both = tasks;
    both.insert(both.end(), runs.begin(), runs.end());
    return both;
  }

  [[nodiscard]] Trace kept() const {
    Trace copy = *this;
    std::ranges::for_each(copy.tasks, &Rollout::keep);
    std::ranges::for_each(copy.runs, &Rollout::keep);
    std::ranges::for_each(copy.points, &Rollout::keep);
    return copy;
  }
};

}  // namespace dsml::backend
