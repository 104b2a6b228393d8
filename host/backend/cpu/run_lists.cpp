#include "host/backend/cpu/run_lists.hpp"

#include "host/backend/cpu/backend.hpp"

namespace dsml::backend {
namespace {

/// A measurement's variance is to first order in the sensors' noise, and is taken along the nominal path.
std::vector<double> find_sensor_variances(const Plan& plan, const Design& design, const engine::Schedule& schedule) {
  const int gps = plan.sizes.gp_count;
  std::vector<double> table((schedule.draw_count + schedule.runs.size()) * gps);
  const std::vector<Rollout> nominal = rehearse(plan, design);
  for (std::size_t index = 0; index < nominal.size(); ++index) {
    const kernels::TaskPlan& run = schedule.runs[index];
    for (int gp = 0; gp < gps; ++gp) {
      std::vector<double> variances = plan.sensors->variances(gp, nominal[index].transitions());
      variances.resize(run.horizon, variances.empty() ? 0 : variances.back());
      for (int step = 0; step < run.horizon; ++step) {
        kernels::strided(table.data(), run.first_step + step, gps)[gp] = variances[step];
      }
    }
  }
  return table;
}

}  // namespace

std::vector<Rollout> rehearse(const Plan& plan, const Design& design, const numeric::Threads& threads) {
  Request request;
  for (const engine::Item& run : design.runs()) {
    request.cases.push_back({.design = {{run}},
                             .first = kernels::sample_number(kernels::Stream::kNominal, 0),
                             .count = 1,
                             .question = Question::kSafety});
  }
  std::vector<Rollout> runs(request.cases.size());
  CpuBackend(plan, 0, threads).trace(request, [&](std::int64_t index, const Trace& trace) {
    runs[index] = trace.kept().runs[0];
  });
  return runs;
}

void RunLists::fill(const Case& own, List& list) const {
  const engine::Schedule schedule = plan_.schedule(own.design);
  list.runs = schedule.runs;
  list.initials = plan_.run_initials(own.design);
  if (plan_.sensors && own.question == Question::kSuccess)
    list.sensor_variances = find_sensor_variances(plan_, own.design, schedule);

  kernels::Job job = shape_.job;
  job.layout = shape_.run_layout;
  job.layout.group = group_size(static_cast<int>(list.runs.size()), job.method);
  job.seed = seed_of_runs(job.seed);
  job.records_tape = true;
  job.plan.task_count = static_cast<int>(list.runs.size());
  job.plan.constraint_count = schedule.constraint_count;
  job.plan.max_horizon = std::ranges::max(list.runs, {}, &kernels::TaskPlan::horizon).horizon;
  list.view = {{job, nullptr, own.question}};
}

}  // namespace dsml::backend
