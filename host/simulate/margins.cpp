#include "host/simulate/margins.hpp"

#include "host/numeric/statistics.hpp"
#include "host/sampling/basis.hpp"

namespace dsml::engine {
namespace {

/// A step at which the nominal rollout grazes the limit must not drown all the others.
constexpr double kLeastShare = 0.5;

void calibrate(Plan& plan, const backend::Trace& trace, int index, int constraint) {
  const kernels::TaskPlan& task = plan.tasks[index];
  const kernels::PlanView view = plan.view();
  std::vector<double> margins(task.horizon + 1);
  std::vector<double> usable;
  for (int step = 0; step <= trace.last_step(index); ++step) {
    if (!view.is_checked(task, constraint, step) && !view.is_checked(task, constraint, std::max(1, step))) continue;
    const double margin = std::fabs(trace.constraint(index, step, constraint));
    if (!std::isfinite(margin) || margin < 1 / kernels::kDivergence) continue;
    // Where even the nominal rollout is far outside, its distance says nothing about the limit.
    if (trace.constraint(index, step, constraint) < 0) margins[step] = margin;
    usable.push_back(margin);
  }
  std::vector<double> held;
  std::ranges::copy_if(margins, std::back_inserter(held), [](double margin) { return margin > 0; });
  double typical = 1;
  if (!usable.empty()) typical = held.empty() ? numeric::quantile(usable, 0.1) : numeric::quantile(held, 0.5);
  for (int step = 0; step <= task.horizon; ++step) {
    plan.reals[task.constraint_scales + (step * task.constraint_count) + constraint] =
        1 / std::max(margins[step], kLeastShare * typical);
  }
}

}  // namespace

void calibrate_margins(Plan& plan) {
  backend::CpuBackend pilot(plan, 0, {});
  trace_nominal(pilot, [&](std::int64_t /*sample*/, const backend::Trace& trace) {
    for (int task = 0; task < plan.sizes.task_count; ++task) {
      for (int constraint = 0; constraint < plan.tasks[task].constraint_count; ++constraint) {
        calibrate(plan, trace, task, constraint);
      }
    }
  });
}

}  // namespace dsml::engine
