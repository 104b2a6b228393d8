#include "host/simulate/simulator.hpp"

#include "host/numeric/statistics.hpp"

namespace dsml::engine {
namespace {

/// A step at which the nominal rollout grazes the limit must not drown all the others.
constexpr double kLeastShare = 0.5;

void calibrate(Plan& plan, const Rollout& nominal, int constraint) {
  const kernels::TaskPlan& task = nominal.task();
  std::vector<double> margins(task.horizon + 1);
  std::vector<double> usable;
  for (int step = 0; step <= nominal.last_step(); ++step) {
    if (!nominal.is_checked(step, constraint) && !nominal.is_checked(std::max(1, step), constraint)) continue;
    const double margin = std::fabs(nominal.constraint(step, constraint));
    if (!std::isfinite(margin) || margin < 1 / kernels::kDivergence) continue;
    // Where even the nominal rollout is far outside, its distance says nothing about the limit.
    if (nominal.constraint(step, constraint) < 0) margins[step] = margin;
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

Trace Simulator::sample(backend::Case of) {
  of.count = 1;
  Trace seen;
  trace({{of}}, [&](std::int64_t /*sample*/, const Trace& own) { seen = own.kept(); });
  return seen;
}

std::vector<Rollout> Simulator::nominal() {
  return sample({.first = kernels::sample_number(kernels::Stream::kNominal, 0), .basis = trusting(plan(), {})}).tasks;
}

std::vector<Locations> Simulator::nominal_paths() {
  std::vector<Locations> paths;
  for (const Rollout& task : nominal()) paths.push_back(task.path(task.last_step()));
  return paths;
}

Locations Simulator::measured_by(const Design& design) const {
  Locations all = design.points();
  for (const Rollout& run : rehearse(design)) std::ranges::copy(run.transitions(), std::back_inserter(all));
  return all;
}

std::shared_ptr<const Basis> trusting(const Plan& plan, Basis basis) {
  basis.gps.resize(plan.gps.size());
  for (int gp = 0; gp < plan.sizes.gp_count; ++gp) {
    for (int step = 0; step < plan.step_count(); ++step)
      basis.gps[gp].set_box(step, plan.gps[gp].features, {-INFINITY, INFINITY});
  }
  return std::make_shared<Basis>(std::move(basis));
}

Plan with_calibrated_margins(Plan plan) {
  for (const Rollout& task : Simulator(plan).nominal()) {
    for (int constraint = 0; constraint < task.task().constraint_count; ++constraint) calibrate(plan, task, constraint);
  }
  return plan;
}

}  // namespace dsml::engine
