#include "host/backend/job_layout.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "host/backend/shared_rows.hpp"

namespace dsml::backend {
namespace {

using kernels::kPanel;
using kernels::Offset;
using kernels::round_up;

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
  int shared_rows = 0;  ///< the plant's or the controller's
  int own_rows = 0;
  Offset own_factor = 0;
};

GpExtent measure_extent(const Plan& plan, const Request& request, int gp, OwnFactorSize own_factor_size) {
  GpExtent extent{.own_rows = plan.sizes.draws_unknown ? plan.draw_count() : 0};
  if (request.cases.front().basis) extent.own_rows = std::min(extent.own_rows, kMaxLowRankRows);
  for (const Case& own : request.cases) {
    const GpRecipe needs(plan, own, gp);
    const int rows = needs.plant ? needs.plant->rows(plan) : 0;
    extent.plant_rows = std::max(extent.plant_rows, rows);
    extent.shared_rows = std::max({extent.shared_rows, rows, needs.controller ? needs.controller->rows(plan) : 0});
    extent.own_factor = std::max(extent.own_factor, own_factor_size(rows, rows + extent.own_rows));
  }
  return extent;
}

kernels::GpLayout lay_out_gp(const kernels::Job& job, Offset features, const GpExtent& extent, Arena& arena) {
  const Offset tasks = job.plan.task_count;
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
  layout.slopes = arena.take(job.wants_gradient ? (features + 1) * column : 0);
  layout.own_factor = arena.take(extent.own_factor);
  return layout;
}

}  // namespace

Offset device_own_factor_size(int shared_rows, int rows) {
  return kernels::factor_size(rows) - kernels::panel_offset(shared_rows / kPanel);
}

JobLayout lay_out_job(const Plan& plan, const Request& request, std::uint64_t seed, OwnFactorSize own_factor_size,
                      bool traces) {
  const kernels::PlanView& sizes = plan.sizes;
  JobLayout shape{};
  for (const Case& own : request.cases) {
    shape.design_points = std::max(shape.design_points, plan.point_count(own.design));
  }
  kernels::Job& job = shape.job;
  job.plan = sizes;
  job.method = request.cases.front().basis ? kernels::Method::kLowRank : kernels::Method::kExact;
  job.seed = seed;
  job.wants_gradient = request.gradient && shape.design_points > 0;
  job.records_tape = job.wants_gradient || traces;
  job.sharpness = request.sharpness;
  job.gradient_limit = request.gradient_limit;

  kernels::Layout& layout = job.layout;
  std::vector<GpExtent> extents;
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    const GpExtent& extent = extents.emplace_back(measure_extent(plan, request, gp, own_factor_size));
    const int rows = std::max(extent.shared_rows, extent.plant_rows + extent.own_rows);
    layout.column_stride = std::max(layout.column_stride, round_up(rows + 1, numeric::kPadding) + numeric::kPadding);
  }
  // Equal groups: five tasks go as three and two, not four and one.
  const int groups = (sizes.task_count + kernels::kMaxGroup - 1) / kernels::kMaxGroup;
  // A low-rank step may decide not to keep its row, so it cannot share a pass with others.
  layout.group = shape.is_low_rank() ? 1 : (sizes.task_count + groups - 1) / groups;
  layout.columns_size = Offset{layout.group} * layout.column_stride;
  layout.mark_count = kernels::MarkSlots{sizes}.count();
  const int design_size = shape.design_points * sizes.coordinate_count;
  layout.tally_size = static_cast<int>(Tally(plan, request.gradient ? design_size : 0).counts().size());

  Arena arena;
  const Offset tasks = sizes.task_count;
  const kernels::TaskPlan& last = plan.tasks.back();
  layout.registers = arena.take(tasks * sizes.max_registers);
  layout.next = arena.take(tasks * sizes.max_carried);
  layout.softmax = arena.take(2 * tasks);
  layout.violation = arena.take(1);
  layout.adjoints = arena.take(sizes.max_registers);
  layout.near_size = arena.size();
  layout.normals = arena.take(tasks * round_up(sizes.series_count, 2) * kernels::kNoiseWindow);
  layout.gradient = arena.take(design_size);
  layout.tape = arena.take(job.records_tape ? last.tape + (Offset{last.horizon + 1} * last.registers) : 0);
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    shape.gps.push_back(lay_out_gp(job, plan.gps[gp].features, extents[gp], arena));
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
      job.cases.push_back(own);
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
