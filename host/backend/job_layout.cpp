#include "host/backend/job_layout.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

namespace dsml::backend {
namespace {

using kernels::kPanel;
using kernels::Offset;
using kernels::round_up;
using kernels::SharedBlock;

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

SharedBlock count_rows(const Plan& plan, const Request& request, int gp) {
  SharedBlock block{};
  block.data_rows = plan.process(gp).data.rows();
  block.measured_rows = block.data_rows + plan.point_count(request.design);
  block.given_rows = plan.sizes.draws_unknown ? block.data_rows : block.measured_rows;
  block.rows = block.measured_rows;
  block.controller_rows = block.measured_rows;
  block.own_rows = plan.sizes.draws_unknown ? plan.step_count() - plan.sizes.task_count : 0;
  if (request.basis) {
    const GpBasis& basis = request.basis->gps[gp];
    block.rows += basis.points.rows();
    block.basis_noise = basis.noise_variance;
    block.tolerance = basis.tolerance;
    if (request.basis->known_to_controller) block.controller_rows = block.rows;
    block.own_rows = std::min(block.own_rows, kMaxLowRankRows);
  }
  block.stride = round_up(block.rows + numeric::kPadding, numeric::kPadding);
  // A low-rank step writes its point before it knows whether there is room to keep it.
  block.own_stride = round_up(block.own_rows + 1, numeric::kPadding);
  return block;
}

}  // namespace

Offset device_own_factor_size(int shared_rows, int rows) {
  return kernels::factor_size(rows) - kernels::panel_offset(shared_rows / kPanel);
}

JobLayout lay_out_job(const Plan& plan, const Request& request, std::uint64_t seed, OwnFactorSize own_factor_size,
                      bool traces) {
  const kernels::PlanView& sizes = plan.sizes;
  JobLayout shape{};
  kernels::Job& job = shape.job;
  shape.is_low_rank = request.basis != nullptr;
  job.plan = sizes;
  job.design_points = plan.point_count(request.design);
  job.seed = seed;
  job.wants_gradient = request.gradient && job.design_points > 0;
  job.records_tape = job.wants_gradient || traces;
  job.sharpness = request.sharpness;
  job.gradient_limit = request.gradient_limit;

  kernels::Layout& layout = job.layout;
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    SharedBlock& block = shape.blocks.emplace_back(count_rows(plan, request, gp));
    block.start = layout.start_size / kernels::kStartVectors;
    layout.start_size += Offset{kernels::kStartVectors} * block.stride;
    layout.column_stride = std::max(layout.column_stride,
                                    round_up(block.rows + block.own_rows + 1, numeric::kPadding) + numeric::kPadding);
  }
  // Equal groups: five tasks go as three and two, not four and one.
  const int groups = (sizes.task_count + kernels::kMaxGroup - 1) / kernels::kMaxGroup;
  // A low-rank step may decide not to keep its row, so it cannot share a pass with others.
  layout.group = shape.is_low_rank ? 1 : (sizes.task_count + groups - 1) / groups;
  layout.hot_size = kernels::kHotHeader + (Offset{layout.group} * layout.column_stride);
  layout.mark_count = kernels::mark_count(sizes);
  layout.tally_size = static_cast<int>(Tally(plan, request).counts().size());

  Arena arena;
  const Offset tasks = sizes.task_count;
  const kernels::TaskPlan& last = plan.tasks.back();
  layout.registers = arena.take(tasks * sizes.max_registers);
  layout.next = arena.take(tasks * sizes.max_carried);
  layout.normals = arena.take(tasks * round_up(sizes.state_count, 2) * kernels::kNoiseWindow);
  layout.softmax = arena.take(2 * tasks);
  layout.violation = arena.take(1);
  layout.adjoints = arena.take(sizes.max_registers);
  layout.gradient = arena.take(std::ssize(request.design));
  layout.tape = arena.take(job.records_tape ? last.tape + (Offset{last.horizon + 1} * last.registers) : 0);
  for (int gp = 0; gp < sizes.gp_count; ++gp) {
    SharedBlock& block = shape.blocks[gp];
    const Offset features = plan.gps[gp].features;
    block.own_points = arena.take(features * block.own_stride);
    block.own_inverse_pivots = arena.take(layout.column_stride);
    block.innovations = arena.take(layout.column_stride);
    block.covariances = arena.take(tasks * block.stride);
    block.path_values = arena.take(tasks);
    block.path_weights = arena.take(layout.column_stride);
    block.weight_adjoints = arena.take(block.stride);
    block.slopes = arena.take(job.wants_gradient ? (features + 1) * layout.column_stride : 0);
    block.own_factor = arena.take(own_factor_size(block.rows, block.rows + block.own_rows));
  }
  layout.size = arena.size();
  return shape;
}

std::int64_t JobLayout::workspace_bytes() const {
  return (job.layout.size * Offset{sizeof(double)}) + (job.layout.mark_count * Offset{sizeof(int)}) +
         (job.layout.tally_size * Offset{sizeof(kernels::Count)});
}

std::int64_t JobLayout::shared_bytes() const {
  Offset doubles = 0;
  for (const SharedBlock& block : blocks) {
    doubles += kernels::factor_size(block.rows) + (Offset{block.stride} * (block.stride + job.plan.max_features + 2));
  }
  return doubles * Offset{sizeof(double)};
}

numeric::Matrix added_points(const Plan& plan, const Request& request, int gp) {
  const numeric::Matrix design = plan.features(gp, request.design);
  return request.basis ? design.stacked_on(request.basis->gps[gp].points) : design;
}

std::vector<double> given_values(const Plan& plan, const Request& request, int gp) {
  std::vector<double> values = plan.process(gp).data.targets;
  for (int index = 0; !plan.sizes.draws_unknown && index < plan.point_count(request.design); ++index) {
    const std::span<const double> point = plan.point(request.design, index);
    values.push_back(plan.truths[gp](point));
    if (!kernels::is_tame(values.back())) {
      expr::reject(plan.truths[gp].source(),
                   fmt::format("the value at design point {} ({}) is not finite", index + 1, fmt::join(point, ", ")),
                   "move the point, or correct the expression");
    }
  }
  return values;
}

std::string describe_bytes(std::int64_t bytes) {
  const auto size = static_cast<double>(bytes);
  return size >= 1e9 ? fmt::format("{:.1f} GB", size / 1e9) : fmt::format("{:.1f} MB", size / 1e6);
}

}  // namespace dsml::backend
