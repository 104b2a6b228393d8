#include "host/worlds/lanes.hpp"

namespace dsml::engine {
namespace {

using kernels::Op;

constexpr float kFloatDivergence = 1e15F;
/// The adjoint ends once it has fallen to this share of its peak, or after so many steps.
constexpr double kFadedShare = 0.01;
constexpr int kLongestAdjoint = 40;

template <class Function>
void for_lanes(LaneValues& results, const LaneValues& a, const LaneValues& b, const Function& function) {
  LaneValues found;
  for (int lane = 0; lane < kWorldLanes; ++lane) found[lane] = function(a[lane], b[lane]);
  results = found;
}

double softplus(double value) { return std::max(value, 0.0) + std::log1p(std::exp(-std::fabs(value))); }

}  // namespace

LaneRollouts::LaneRollouts(const WorldPool& pool, const std::vector<DesignTables>& design, bool records)
    : pool_(pool),
      design_(design),
      plan_(pool.plan().view()),
      records_(records),
      registers_(plan_.max_registers),
      next_(plan_.max_carried),
      normals_(plan_.noise_count + plan_.gp_count),
      stencils_(design.size()),
      placed_(design.size()) {
  for (const DesignTables& own : design) {
    weights_.emplace_back(own.pitch() * kWorldLanes);
    pulls_.emplace_back(own.pitch());
  }
}

void LaneRollouts::start() {
  const kernels::TaskPlan& task = *task_;
  for (int slot = 0; slot < task.constant_count; ++slot)
    registers_[slot].fill(static_cast<float>(plan_.reals[task.constants + slot]));
  for (int lane = 0; lane < kWorldLanes; ++lane) {
    const float* normals = pool_.normals(worlds_[lane], task_index_, 0);
    for (int slot = 0; slot < task.carried_count; ++slot) {
      const kernels::Initial initial = plan_.initials[task.first_initial + slot];
      const double draw =
          initial.law == kernels::Law::kUniform ? kernels::apply(Op::kNormalShare, normals[slot], 0, 0) : normals[slot];
      registers_[task.constant_count + slot][lane] = static_cast<float>(initial.centre + (initial.spread * draw));
    }
    for (int series = 0; series < std::ssize(normals_); ++series)
      normals_[series][lane] = pool_.normals(worlds_[lane], task_index_, series + 1);
    for (int gp = 0; gp < plan_.gp_count; ++gp) design_[gp].learn(worlds_[lane], weights(gp, lane));
  }
  worst_.resize(task.constraint_count);
  for (LaneValues& own : worst_) own.fill(-kFloatDivergence);
  has_diverged_.fill(0);
  if (records_) tape_.resize(static_cast<std::size_t>(task.horizon + 1) * task.registers);
}

void LaneRollouts::load_step(int step) {
  const kernels::TaskPlan& task = *task_;
  for (int slot = 0; slot < plan_.noise_count; ++slot) {
    const auto deviation = static_cast<float>(plan_.reals[plan_.noise_stds + slot]);
    for (int lane = 0; lane < kWorldLanes; ++lane)
      registers_[task.first_draw - plan_.noise_count + slot][lane] = deviation * normals_[slot][lane][step];
  }
  const double* timed = kernels::strided(plan_.reals + task.timed, step, task.timed_count);
  for (int slot = 0; slot < task.timed_count; ++slot)
    registers_[task.first_timed + slot].fill(static_cast<float>(timed[slot]));
  std::ranges::fill(placed_, nullptr);
}

void LaneRollouts::run_code(int begin, int end) {
  const kernels::Code code = plan_.code(*task_);
  for (int index = begin; index < end; ++index) {
    const kernels::Instruction step = code.instructions[index];
    LaneValues& results = registers_[code.first_result + index];
    const auto binary = [&](const auto& function) {
      for_lanes(results, registers_[step.a], registers_[step.b], function);
    };
    switch (step.op) {
      case Op::kAdd:
        binary(std::plus{});
        break;
      case Op::kSubtract:
        binary(std::minus{});
        break;
      case Op::kMultiply:
        binary(std::multiplies{});
        break;
      case Op::kDivide:
        binary(std::divides{});
        break;
      case Op::kNegate:
        binary([](float a, float /*b*/) { return -a; });
        break;
      case Op::kAbs:
        binary([](float a, float /*b*/) { return std::fabs(a); });
        break;
      case Op::kSqrt:
        binary([](float a, float /*b*/) { return std::sqrt(a); });
        break;
      case Op::kSin:
        binary([](float a, float /*b*/) { return std::sin(a); });
        break;
      case Op::kCos:
        binary([](float a, float /*b*/) { return std::cos(a); });
        break;
      case Op::kHypot:
        binary([](float a, float b) { return std::sqrt((a * a) + (b * b)); });
        break;
      case Op::kOutput:
        break;
      case Op::kLayer:
        run_layer({code.objects + step.a}, code.lists + step.b, &results);
        break;
      case Op::kLookup:
        for (int lane = 0; lane < kWorldLanes; ++lane)
          results[lane] = static_cast<float>(kernels::look_up(code.objects + step.b, registers_[step.a][lane]).first);
        break;
      default:
        for (int lane = 0; lane < kWorldLanes; ++lane)
          results[lane] = static_cast<float>(
              kernels::apply(step.op, registers_[step.a][lane], registers_[step.b][lane], registers_[step.c][lane]));
    }
  }
}

void LaneRollouts::run_layer(kernels::DenseLayer layer, const int* sources, LaneValues* results) {
  for (int output = 0; output < layer.outputs(); ++output) {
    LaneValues sums;
    sums.fill(static_cast<float>(layer.biases()[output]));
    for (int input = 0; input < layer.inputs(); ++input) {
      const auto weight = static_cast<float>(kernels::strided(layer.biases(), input + 1, layer.pitch())[output]);
      for_lanes(sums, sums, registers_[sources[input]],
                [weight](float sum, float value) { return sum + (weight * value); });
    }
    for (int lane = 0; lane < kWorldLanes; ++lane)
      results[output][lane] = static_cast<float>(kernels::activated(layer.activation(), sums[lane]));
  }
}

void LaneRollouts::place(int gp, const int* sources) {
  const Grid& grid = pool_.gp(gp).grid;
  if (placed_[gp] != nullptr && std::equal(sources, sources + grid.features(), placed_[gp])) return;
  placed_[gp] = sources;
  for (int lane = 0; lane < kWorldLanes; ++lane) {
    std::array<float, kMostTableFeatures> point{};
    for (int axis = 0; axis < grid.features(); ++axis) point[axis] = registers_[sources[axis]][lane];
    grid.place(point.data(), stencils_[gp][lane]);
  }
}

void LaneRollouts::judge(int step) {
  for (int constraint = 0; constraint < task_->constraint_count; ++constraint) {
    if (!plan_.is_checked(*task_, constraint, step)) continue;
    const auto scale = static_cast<float>(plan_.constraint_scale(*task_, constraint, step));
    const LaneValues& values = registers_[plan_.integers[task_->constraints + constraint]];
    for_lanes(has_diverged_, has_diverged_, values,
              [](float before, float value) { return std::fabs(value) < kFloatDivergence ? before : 1; });
    for_lanes(worst_[constraint], worst_[constraint], values,
              [scale](float worst, float value) { return std::max(worst, scale * value); });
  }
}

void LaneRollouts::move() {
  for (int slot = 0; slot < task_->carried_count; ++slot) next_[slot] = registers_[plan_.integers[task_->next + slot]];
  for (int slot = 0; slot < task_->carried_count; ++slot) {
    for_lanes(has_diverged_, has_diverged_, next_[slot],
              [](float before, float value) { return std::fabs(value) < kFloatDivergence ? before : 1; });
    registers_[task_->constant_count + slot] = next_[slot];
  }
}

void LaneRollouts::run(int task, std::span<const int> worlds) {
  task_index_ = task;
  task_ = &plan_.tasks[task];
  worlds_.fill(worlds[0]);
  std::ranges::copy(worlds, worlds_.begin());
  start();
  const kernels::Code code = plan_.code(*task_);
  for (int step = 0; step <= task_->horizon; ++step) {
    load_step(step);
    for (int segment = 0;; ++segment) {
      const int end = plan_.segment_end(*task_, segment);
      run_code(plan_.segment_begin(*task_, segment), end);
      if (segment == task_->query_count) break;
      const kernels::Query query(code, end);
      place(query.gp, query.sources);
      for (int lane = 0; lane < kWorldLanes; ++lane)
        registers_[query.result][lane] = design_[query.gp].believe(stencils_[query.gp][lane], weights(query.gp, lane));
    }
    judge(step);
    for (int gp = 0; gp < plan_.gp_count; ++gp) {
      const GpTables& tables = pool_.gp(gp);
      place(gp, plan_.feature_registers(*task_, gp));
      for (int lane = 0; lane < kWorldLanes; ++lane) {
        registers_[task_->first_draw + gp][lane] =
            stencils_[gp][lane].read(tables.draw(worlds_[lane])) +
            (tables.step_noises[worlds_[lane]] * normals_[plan_.noise_count + gp][lane][step]);
      }
    }
    run_code(task_->first_late, task_->instruction_count);
    if (records_)
      std::copy_n(registers_.begin(), task_->registers, kernels::strided(tape_.data(), step, task_->registers));
    if (step < task_->horizon) move();
  }
}

float LaneRollouts::largest_excess(int lane) const {
  float largest = -kFloatDivergence;
  for (const LaneValues& own : worst_) largest = std::max(largest, own[lane]);
  return std::min(largest, kFloatDivergence);
}

double LaneRollouts::loss(int lane) const {
  if (has_diverged(lane)) return kernels::kMishapLoss;
  return std::min(kernels::kMishapLoss, std::log1p(softplus(backend::kDefaultSharpness * largest_excess(lane))));
}

LaneRollouts::Peak LaneRollouts::find_peak(int lane, float level) const {
  for (int step = 0; step <= task_->horizon; ++step) {
    for (int constraint = 0; constraint < task_->constraint_count; ++constraint) {
      const float value = static_cast<float>(plan_.constraint_scale(*task_, constraint, step)) *
                          recorded(step, plan_.integers[task_->constraints + constraint], lane);
      if (plan_.is_checked(*task_, constraint, step) && !(value < level)) return {step, constraint};
    }
  }
  return {task_->horizon, 0};
}

std::vector<Item> LaneRollouts::trouble(int lane) const {
  const int peak = find_peak(lane, std::min(0.0F, largest_excess(lane))).step;
  std::vector<Item> places;
  // How far back the cause lies depends on the plant.
  for (const int back : {1, 2, 4, 8}) {
    Item item;
    for (int axis = 0; axis < plan_.coordinate_count; ++axis) {
      const int variable = plan_.integers[plan_.coordinates + axis];
      const int slot = variable < plan_.state_count ? task_->constant_count + variable
                                                    : plan_.integers[task_->inputs + variable - plan_.state_count];
      item.values.push_back(recorded(std::max(0, peak - back), slot, lane));
    }
    if ((peak >= back || back == 1) && std::ranges::all_of(item.values, kernels::is_tame))
      places.push_back(std::move(item));
  }
  return places;
}

void LaneRollouts::pull_table(int gp, const int* sources, double adjoint,
                              const std::function<float(const Stencil&)>& read) {
  const Grid& grid = pool_.gp(gp).grid;
  std::array<float, kMostTableFeatures> point{};
  for (int axis = 0; axis < grid.features(); ++axis) point[axis] = static_cast<float>(values_[sources[axis]]);
  Stencil& stencil = stencils_[gp][0];
  for (int axis = 0; axis < grid.features(); ++axis) {
    grid.place(point.data(), stencil, axis);
    adjoints_[sources[axis]] += adjoint * read(stencil);
  }
  grid.place(point.data(), stencil);
}

void LaneRollouts::pull_step(int lane, std::span<double> gradient) {
  const kernels::Code code = plan_.code(*task_);
  kernels::run_backward(kernels::NoCalls{}, code, task_->first_late, task_->instruction_count, values_.data(),
                        adjoints_.data());
  for (int gp = 0; gp < plan_.gp_count; ++gp) {
    if (const double adjoint = adjoints_[task_->first_draw + gp]; adjoint != 0) {
      pull_table(gp, plan_.feature_registers(*task_, gp), adjoint,
                 [table = pool_.gp(gp).draw(worlds_[lane])](const Stencil& at) { return at.read(table); });
    }
  }
  for (int segment = task_->query_count;; --segment) {
    const int begin = plan_.segment_begin(*task_, segment);
    kernels::run_backward(kernels::NoCalls{}, code, begin, plan_.segment_end(*task_, segment), values_.data(),
                          adjoints_.data());
    if (segment == 0) return;
    const kernels::Query query(code, begin - 1);
    const double adjoint = adjoints_[query.result];
    if (adjoint == 0) continue;
    const DesignTables& tables = design_[query.gp];
    const float* own = weights(query.gp, lane);
    pull_table(query.gp, query.sources, adjoint, [&tables, own](const Stencil& at) { return tables.believe(at, own); });
    tables.pull_belief(stencils_[query.gp][0], own, adjoint, pulls_[query.gp], gradient);
  }
}

void LaneRollouts::add_gradient(int lane, double weight, std::span<double> gradient) {
  if (loss(lane) >= kernels::kMishapLoss) return;
  const Peak peak = find_peak(lane, largest_excess(lane));
  const double sharp = backend::kDefaultSharpness * largest_excess(lane);
  for (std::vector<double>& own : pulls_) std::ranges::fill(own, 0);
  values_.resize(task_->registers);
  adjoints_.assign(task_->registers, 0);
  adjoints_[plan_.integers[task_->constraints + peak.constraint]] =
      weight * backend::kDefaultSharpness * plan_.constraint_scale(*task_, peak.constraint, peak.step) /
      (1 + std::exp(-sharp)) / (1 + softplus(sharp));
  std::vector<double> carried(task_->carried_count);
  std::vector<double> largest(task_->carried_count);
  for (int step = peak.step; step >= std::max(0, peak.step - kLongestAdjoint); --step) {
    for (int slot = 0; slot < task_->registers; ++slot) values_[slot] = recorded(step, slot, lane);
    pull_step(lane, gradient);
    std::copy_n(adjoints_.begin() + task_->constant_count, carried.size(), carried.begin());
    std::ranges::fill(adjoints_, 0);
    bool has_faded = true;
    for (int slot = 0; slot < task_->carried_count; ++slot) {
      largest[slot] = std::max(largest[slot], std::fabs(carried[slot]));
      has_faded = has_faded && std::fabs(carried[slot]) <= kFadedShare * largest[slot];
      adjoints_[plan_.integers[task_->next + slot]] += carried[slot];
    }
    if (has_faded) break;
  }
  for (int gp = 0; gp < plan_.gp_count; ++gp)
    design_[gp].pull_lesson(worlds_[lane], weights(gp, lane), pulls_[gp], gradient);
}

}  // namespace dsml::engine
