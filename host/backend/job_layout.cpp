#include "host/backend/job_layout.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/backend/shared_rows.hpp"
#include "kernels/control/mpc_memory.hpp"

namespace dsml::backend {
namespace {

using kernels::kPanel;
using kernels::Offset;
using kernels::round_up;

/// One lane does the work of a program, an MPC or a filter, where a whole block reads a factor.
constexpr double kEntriesPerInstruction = 100;

/// Hands out consecutive stretches that each start on a cache line and may be read past.
class Arena {
 public:
  Offset take(Offset count) {
    const Offset start = size_;
    size_ += (count + (Offset{2} * numeric::kPadding) - 1) / numeric::kPadding * numeric::kPadding;
    return start;
  }
  [[nodiscard]] Offset size() const { return size_; }

 private:
  Offset size_ = 0;
};

/// The most that any case needs of one GP.
struct GpExtent {
  int plant_rows = 0;
  int shared_rows = 0;  ///< the plant's, or all that the controller knows
  int own_rows = 0;
  int known_rows = 0;  ///< 0 unless the controller learns from runs
  Offset own_factor = 0;
  Offset known_factor = 0;
};

GpExtent measure_extent(const Plan& plan, const Request& request, int gp, OwnFactorSize own_factor_size) {
  const int task_rows = request.cases.front().basis ? std::min(plan.draw_count(), kMaxLowRankRows) : plan.draw_count();
  GpExtent extent;
  for (const Case& own : request.cases) {
    const int steps = plan.schedule(own.design).draw_count;
    if (plan.sizes.draws_unknown)
      extent.own_rows = std::max(extent.own_rows, steps + (own.question == Question::kSafety ? 0 : task_rows));
  }
  for (const Case& own : request.cases) {
    const GpRecipe needs(plan, own, gp);
    const int rows = needs.plant ? needs.plant->rows(plan) : 0;
    const int known = needs.controller ? needs.controller->rows(plan) : rows;
    const int learned = plan.schedule(own.design).draw_count;
    extent.plant_rows = std::max(extent.plant_rows, rows);
    extent.shared_rows = std::max({extent.shared_rows, rows, known + learned});
    extent.own_factor = std::max(extent.own_factor, own_factor_size(rows, rows + extent.own_rows));
    if (learned == 0 || plan.joint) continue;
    extent.known_rows = extent.shared_rows;
    if (needs.controller) extent.known_factor = std::max(extent.known_factor, own_factor_size(known, known + learned));
  }
  return extent;
}

/// The most that any case needs for its tasks, or for its runs.
struct RolloutExtent {
  Offset count = 0;
  int constraints = 0;
  Offset tape = 0;
};

RolloutExtent measure_runs(const Plan& plan, const Request& request) {
  RolloutExtent most;
  for (const Case& own : request.cases) {
    const engine::Schedule schedule = plan.schedule(own.design);
    most = {std::max<Offset>(most.count, std::ssize(schedule.runs)),
            std::max(most.constraints, schedule.constraint_count), std::max(most.tape, schedule.tape_size)};
  }
  return most;
}

void lay_out_near(const kernels::PlanView& sizes, const RolloutExtent& extent, Arena& arena, kernels::Layout& layout) {
  layout.registers = arena.take(extent.count * sizes.max_registers);
  layout.next = arena.take(extent.count * sizes.max_carried);
  layout.softmax = arena.take(2 * extent.count);
}

/// Gives the end of its marks.
int lay_out_far(const kernels::PlanView& sizes, const RolloutExtent& extent, int first_mark, Arena& arena,
                kernels::Layout& layout) {
  layout.normals = arena.take(extent.count * round_up(sizes.series_count, 2) * kernels::kNoiseWindow);
  layout.tape = arena.take(extent.tape);
  layout.first_task_mark = first_mark;
  return kernels::MarkSlots{first_mark, static_cast<int>(extent.count)}.violated(extent.constraints);
}

kernels::GpLayout lay_out_gp(const kernels::Job& job, Offset tasks, Offset features, const GpExtent& extent,
                             Arena& arena) {
  const Offset column = job.layout.column_stride;
  kernels::GpLayout layout{};
  layout.row_stride = round_up(extent.shared_rows + numeric::kPadding, numeric::kPadding);
  layout.own_rows = extent.own_rows;
  // A low-rank step writes its point before it knows whether there is room to keep it.
  layout.own_stride = round_up(extent.own_rows + 1, numeric::kPadding);
  layout.own_points = arena.take(features * layout.own_stride);
  layout.inverse_pivots = arena.take(column);
  layout.innovations = arena.take(column);
  layout.controller_weights = arena.take(layout.row_stride);
  layout.path_weights = arena.take(column);
  layout.covariances = arena.take(tasks * layout.row_stride);
  layout.path_values = arena.take(tasks);
  layout.weight_adjoints = arena.take(layout.row_stride);
  layout.slopes = arena.take(job.wants_gradient || job.extras == kernels::Extras::kWith ? (features + 1) * column : 0);
  layout.own_factor = arena.take(extent.own_factor);
  if (extent.known_rows == 0) return layout;
  layout.known_points = arena.take(features * layout.row_stride);
  layout.known_inverse_pivots = arena.take(layout.row_stride);
  layout.known_factor = arena.take(extent.known_factor);
  return layout;
}

/// Adds up JobLayout::lane_entries, and gives the size of the room for an MPC's solve.
Offset measure_programs(const Plan& plan, JobLayout& shape) {
  Offset room = 0;
  const auto add = [&](const kernels::TaskPlan& task, int steps) {
    if (task.mpc.steps > 0) room = std::max(room, kernels::MpcRoom(task.mpc, plan.sizes.max_features).size);
    shape.lane_entries += steps * entries_of_step(plan, task);
  };
  for (const kernels::TaskPlan& task : plan.tasks) add(task, task.horizon);
  for (const engine::ExperimentPlan& experiment : plan.experiments) add(experiment.task, shape.run_steps);
  return room;
}

}  // namespace

double entries_of_step(const Plan& plan, const kernels::TaskPlan& task) {
  const engine::StepWork work = plan.step_work(task);
  double rows = 0;
  for (const auto& process : plan.processes) rows = std::max<double>(rows, process->data.rows());
  return (kEntriesPerInstruction * work.instructions) + (work.deviations * rows * rows) + (work.queries * rows * 30);
}

Offset device_own_factor_size(int shared_rows, int rows) {
  return kernels::factor_size(rows) - kernels::panel_offset(shared_rows / kPanel);
}

int group_size(int tasks, kernels::Method method) {
  // A low-rank step may decide not to keep its row, so it cannot share a pass with others.
  if (method == kernels::Method::kLowRank) return 1;
  // Equal groups: five tasks go as three and two, not four and one.
  const int groups = (tasks + kernels::kMaxGroup - 1) / kernels::kMaxGroup;
  return (tasks + groups - 1) / groups;
}

JobLayout lay_out_job(const Plan& plan, const Request& request, std::uint64_t seed, OwnFactorSize own_factor_size,
                      bool traces) {
  const kernels::PlanView& sizes = plan.sizes;
  JobLayout shape{};
  for (const Case& own : request.cases) {
    shape.design_points = std::max(shape.design_points, own.design.sizes().points);
    shape.run_steps = std::max(shape.run_steps, plan.schedule(own.design).draw_count);
  }
  const RolloutExtent runs = measure_runs(plan, request);
  kernels::Job& job = shape.job;
  job.plan = sizes;
  job.method = request.cases.front().basis ? kernels::Method::kLowRank : kernels::Method::kExact;
  job.seed = seed;
  job.extras = runs.count > 0 || sizes.has_mpc || plan.joint ? kernels::Extras::kWith : kernels::Extras::kWithout;
  job.wants_gradient = request.gradient && shape.design_points > 0;
  job.records_tape = job.wants_gradient || traces;
  job.is_rough = request.is_rough;
  job.sharpness = request.sharpness;
  job.gradient_limit = request.gradient_limit;

  kernels::Layout& layout = job.layout;
  std::vector<GpExtent> extents;
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    const GpExtent& extent = extents.emplace_back(measure_extent(plan, request, gp, own_factor_size));
    const int rows = std::max(extent.shared_rows, extent.plant_rows + extent.own_rows);
    layout.column_stride = std::max(layout.column_stride, round_up(rows + 1, numeric::kPadding) + numeric::kPadding);
  }
  layout.group = group_size(sizes.task_count, job.method);
  const Offset run_group = shape.is_low_rank() ? 1 : std::min<Offset>(runs.count, kernels::kMaxGroup);
  layout.columns_size = std::max<Offset>(layout.group, run_group) * layout.column_stride;
  for (const Case& own : request.cases) {
    layout.tally_size =
        std::max(layout.tally_size, static_cast<int>(Tally(plan, own.design, request.gradient).counts().size()));
  }
  const Offset mpc_room = measure_programs(plan, shape);
  shape.run_layout = layout;

  Arena arena;
  const kernels::TaskPlan& last = plan.tasks.back();
  const RolloutExtent tasks{sizes.task_count, sizes.constraint_count,
                            job.records_tape ? last.tape + (Offset{last.horizon + 1} * last.registers) : 0};
  lay_out_near(sizes, tasks, arena, layout);
  if (runs.count > 0) lay_out_near(sizes, runs, arena, shape.run_layout);
  layout.violation = arena.take(1);
  layout.adjoints = arena.take(sizes.max_registers);
  layout.near_size = arena.size();
  layout.gradient = arena.take(Offset{shape.design_points} * sizes.coordinate_count);
  if (sizes.has_mpc) layout.mpc_room = shape.run_layout.mpc_room = arena.take(mpc_room);
  layout.mark_count = lay_out_far(sizes, tasks, kernels::MarkSlots::own_rows(sizes.gp_count), arena, layout);
  if (runs.count > 0) layout.mark_count = lay_out_far(sizes, runs, layout.mark_count, arena, shape.run_layout);
  if (plan.joint) {
    const kernels::FilterPlan& filter = plan.filters[0];
    layout.knowledge = shape.run_layout.knowledge = arena.take(filter.size);
    layout.observers = shape.run_layout.observers =
        arena.take(std::max(tasks.count, runs.count) * filter.estimate_size());
    shape.lane_entries += kEntriesPerInstruction * engine::filter_work(plan, shape.run_steps, plan.draw_count());
  }
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    shape.gps.push_back(lay_out_gp(job, std::max(tasks.count, runs.count), plan.gps[gp].features, extents[gp], arena));
    shape.plant_rows.push_back(extents[gp].plant_rows);
  }
  layout.size = arena.size();
  return shape;
}

std::int64_t JobLayout::workspace_bytes() const {
  return (job.layout.size * Offset{sizeof(double)}) + (job.layout.mark_count * Offset{sizeof(int)});
}

std::vector<Tally> run_as_jobs(const Plan& plan, const Request& request, std::int64_t budget,
                               const std::function<std::vector<Tally>(const Request&, std::span<const int>)>& run) {
  std::vector<Tally> tallies = empty_tallies(plan, request);
  Request job = request.with({});
  std::vector<int> places;
  std::int64_t bytes = 0;
  const auto flush = [&] {
    if (places.empty()) return;
    std::vector<Tally> done = run(job, places);
    for (std::size_t index = 0; index < places.size(); ++index) tallies[places[index]] = std::move(done[index]);
    job.cases.clear();
    places.clear();
    bytes = 0;
  };
  for (const bool is_low_rank : {false, true}) {
    for (int place = 0; place < std::ssize(request.cases); ++place) {
      const Case& own = request.cases[place];
      if (own.count == 0 || (own.basis != nullptr) != is_low_rank) continue;
      const std::int64_t needed = shared_bytes(plan, own);
      if (needed > budget - bytes) flush();
      job.cases.emplace_back(own).design = plan.as_sampled(own.design);
      places.push_back(place);
      bytes += needed;
    }
    flush();
  }
  return tallies;
}

std::string describe_bytes(std::int64_t bytes) {
  const auto size = static_cast<double>(bytes);
  return size >= 1e9 ? fmt::format("{:.1f} GB", size / 1e9) : fmt::format("{:.1f} MB", size / 1e6);
}

}  // namespace dsml::backend
