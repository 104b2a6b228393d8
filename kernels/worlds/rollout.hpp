// One task in frozen worlds, in single precision. A CPU thread takes all the lanes of a batch, and a GPU thread one.
#pragma once

#include "../block/lane_algebra.hpp"
#include "../control/mpc.hpp"
#include "batch.hpp"

namespace dsml::kernels {

inline constexpr float kFloatDivergence = 1e15F;

/// It works in doubles, on a copy of the lane's registers.
DSML_NOINLINE DSML_HD inline void solve_world_mpc(const BatchView view, const Query query, int step) {
  const MpcPlan& mpc = view.task().mpc;
  for (int slot = 0; slot < mpc.states + mpc.parameters; ++slot)
    view.reals[query.sources[slot]] = *view.row(query.sources[slot]);
  double* results = view.reals + query.result;
  for (int slot = 0; step > 0 && slot < mpc.result_count(); ++slot) results[slot] = *view.row(query.result + slot);
  const PlainAlgebra algebra{};
  MpcSolver<PlainAlgebra, WorldSeat>(algebra, {view}).solve({view.reals, query.sources}, step, results);
  for (int slot = 0; slot < mpc.result_count(); ++slot)
    *view.row(query.result + slot) = static_cast<float>(results[slot]);
}

enum class Taping : std::uint8_t { kNone, kAll, kUpToPeaks };

template <int kLanes>
class WorldRollout {
 public:
  DSML_HD explicit WorldRollout(const BatchView& view)
      : view_(view),
        job_(view.job),
        plan_(view.job.plan),
        task_(view.task()),
        used_(smaller(kLanes, view.batch.count - view.lane)) {}

  /// Taping::kUpToPeaks follows an earlier run, whose peaks it keeps.
  DSML_HD void run(Taping taping) const {
    start(taping != Taping::kUpToPeaks);
    const Code code = plan_.code(task_);
    for (int step = 0; step <= task_.horizon; ++step) {
      load_step(step);
      for (int segment = 0;; ++segment) {
        const int end = plan_.segment_end(task_, segment);
        run_code(plan_.segment_begin(task_, segment), end);
        if (segment == task_.query_count) break;
        answer(Query(code, end), step);
      }
      if (taping != Taping::kUpToPeaks) judge(step);
      for (int gp = 0; gp < plan_.gp_count; ++gp) {
        if (plan_.integers[task_.queried_features + gp] == 0)
          read_tables(Op::kPath, gp, plan_.feature_registers(task_, gp), nullptr, step);
      }
      run_code(task_.first_late, task_.instruction_count);
      if (taping != Taping::kNone) record(step, taping);
      if (step < task_.horizon) move();
    }
  }

 private:
  /// Goes through a copy, so that the compiler need not fear that the rows overlap.
  template <class Function>
  DSML_HD static void set(float* row, const Function& function) {
    float found[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) found[lane] = function(lane);
    for (int lane = 0; lane < kLanes; ++lane) row[lane] = found[lane];
  }
  DSML_HD static void fill(float* row, float value) {
    for (int lane = 0; lane < kLanes; ++lane) row[lane] = value;
  }
  /// For what is too dear to work out in lanes that nobody asked for.
  template <class Function>
  DSML_HD void set_used(float* row, const Function& function) const {
    for (int lane = 0; lane < used_; ++lane) row[lane] = static_cast<float>(function(lane));
  }

  [[nodiscard]] DSML_HD float normal(int series, int lane, int step) const {
    return job_.normals[static_cast<int>(view_.row(job_.layout.starts + series)[lane]) + step];
  }

  DSML_HD void start(bool is_first) const {
    for (int slot = 0; slot < task_.registers; ++slot)
      fill(view_.row(slot), slot < task_.constant_count ? job_.reals[task_.constants + slot] : 0);
    for (int lane = 0; lane < used_; ++lane) start_lane(view_.later(lane));
    if (!is_first) return;
    for (int slot = 0; slot < task_.constraint_count; ++slot)
      fill(view_.row(job_.layout.worst + slot), -kFloatDivergence);
    for (int slot = 0; slot < static_cast<int>(Peak::kCount); ++slot)
      fill(view_.row(job_.layout.peaks + slot), slot == 0 ? -kFloatDivergence : 0);
  }

  DSML_NOINLINE DSML_HD static void start_lane(const BatchView own) {
    const PlanView& plan = own.job.plan;
    const TaskPlan& task = own.task();
    const float* normals = own.job.normals + first_normal(own.world(), own.batch.task, 0);
    for (int slot = 0; slot < task.carried_count; ++slot) {
      const Initial initial = plan.initials[task.first_initial + slot];
      const double draw = initial.law == Law::kUniform ? apply(Op::kNormalShare, normals[slot], 0, 0) : normals[slot];
      *own.row(task.constant_count + slot) = static_cast<float>(initial.centre + (initial.spread * draw));
    }
    for (int series = 0; series < plan.noise_count + plan.gp_count; ++series)
      *own.row(own.job.layout.starts + series) =
          static_cast<float>(first_normal(own.world(), own.batch.task, series + 1));
    for (int gp = 0; gp < plan.gp_count; ++gp) own.lesson(gp).learn(own.reals + own.job.layout.spare);
  }

  DSML_HD void load_step(int step) const {
    for (int slot = 0; slot < plan_.noise_count; ++slot) {
      const float deviation = job_.reals[plan_.noise_stds + slot];
      set_used(view_.row(task_.first_draw - plan_.noise_count + slot),
               [&](int lane) { return deviation * normal(slot, lane, step); });
    }
    const float* timed = strided(job_.reals + task_.timed, step, task_.timed_count);
    for (int slot = 0; slot < task_.timed_count; ++slot) fill(view_.row(task_.first_timed + slot), timed[slot]);
  }

  DSML_DEVICE_NOINLINE DSML_HD void run_code(int begin, int end) const {
    const Code code = plan_.code(task_);
    for (int index = begin; index < end; ++index) {
      const Instruction step = code.instructions[index];
      float* row = view_.row(code.first_result + index);
      if (step.op < Op::kLookup) {
        run_operation(step, row);
      } else if (step.op == Op::kLookup) {
        set_used(row, [&](int lane) { return look_up(code.objects + step.b, view_.row(step.a)[lane]).first; });
      } else if (step.op == Op::kLayer) {
        run_layer(step, code.first_result + index);
      }
    }
  }

  DSML_HD void run_operation(Instruction step, float* row) const {
    const float* a = view_.row(step.a);
    const float* b = view_.row(step.b);
    const float* c = view_.row(step.c);
    switch (step.op) {
      case Op::kAdd:
        return set(row, [=](int lane) { return a[lane] + b[lane]; });
      case Op::kSubtract:
        return set(row, [=](int lane) { return a[lane] - b[lane]; });
      case Op::kMultiply:
        return set(row, [=](int lane) { return a[lane] * b[lane]; });
      case Op::kDivide:
        return set(row, [=](int lane) { return a[lane] / b[lane]; });
      case Op::kNegate:
        return set(row, [=](int lane) { return -a[lane]; });
      case Op::kAbs:
        return set(row, [=](int lane) { return std::fabs(a[lane]); });
      case Op::kSqrt:
        return set(row, [=](int lane) { return std::sqrt(a[lane]); });
      case Op::kHypot:
        return set(row, [=](int lane) { return std::sqrt((a[lane] * a[lane]) + (b[lane] * b[lane])); });
      // The product keeps a NaN in the second operand.
      case Op::kMin:
        return set(row, [=](int lane) { return smaller(a[lane], b[lane]) + (0 * b[lane]); });
      case Op::kMax:
        return set(row, [=](int lane) { return larger(a[lane], b[lane]) + (0 * b[lane]); });
      case Op::kSin:
        return set_used(row, [=](int lane) { return std::sin(a[lane]); });
      case Op::kCos:
        return set_used(row, [=](int lane) { return std::cos(a[lane]); });
      case Op::kExp:
        return set_used(row, [=](int lane) { return std::exp(a[lane]); });
      case Op::kTanh:
        return set_used(row, [=](int lane) { return std::tanh(a[lane]); });
      default:
        return set_used(row, [=](int lane) { return apply_in_doubles(step.op, a[lane], b[lane], c[lane]); });
    }
  }

  DSML_NOINLINE DSML_HD static double apply_in_doubles(Op op, float a, float b, float c) { return apply(op, a, b, c); }

  DSML_HD void run_layer(Instruction step, int first_result) const {
    const DenseLayer layer{plan_.function_objects + step.a};
    const float* biases = job_.objects + (layer.biases() - plan_.function_objects);
    const int* sources = plan_.integers + step.b;
    const int inputs = layer.inputs();
    const int pitch = layer.pitch();
    for (int output = 0; output < layer.outputs(); ++output) {
      float sums[kLanes];
      fill(sums, biases[output]);
      for (int input = 0; input < inputs; ++input) {
        const float weight = strided(biases, input + 1, pitch)[output];
        const float* values = view_.row(sources[input]);
        for (int lane = 0; lane < kLanes; ++lane) sums[lane] += weight * values[lane];
      }
      set_used(view_.row(first_result + output), [&](int lane) { return activated(layer.activation(), sums[lane]); });
    }
  }

  DSML_HD void answer(const Query& query, int step) const {
    if (query.op != Op::kMpc) {
      read_tables(query.op, query.gp, query.sources, view_.row(query.result), query.is_at_features ? step : -1);
      return;
    }
    for (int lane = 0; lane < used_; ++lane) solve_world_mpc(view_.later(lane), query, step);
  }

  /// Answers `op` in `answers`, if there are any. Unless `step` is negative, the plant's draw is at the same point.
  DSML_DEVICE_NOINLINE DSML_HD void read_tables(Op op, int gp, const int* sources, float* answers, int step) const {
    const WorldGp tables = job_.gps[gp];
    float* draws = view_.row(task_.first_draw + gp);
    with_features(tables.grid, [&](auto count) {
      for (int lane = 0; lane < used_; ++lane) {
        const typename decltype(count)::Place at(tables.grid, [&](int axis) { return view_.row(sources[axis])[lane]; });
        const WorldLesson lesson = view_.later(lane).lesson(gp);
        if (answers != nullptr) answers[lane] = op == Op::kMean ? lesson.mean(at) : lesson.deviation(at);
        if (step < 0) continue;
        draws[lane] = at.read(lesson.draw()) +
                      (tables.step_noises[view_.later(lane).world()] * normal(plan_.noise_count + gp, lane, step));
      }
    });
  }

  DSML_HD void watch(const float* values) const {
    float* flags = view_.peak(Peak::kHasDiverged);
    set(flags, [=](int lane) { return larger(flags[lane], std::fabs(values[lane]) < kFloatDivergence ? 0.0F : 1.0F); });
  }

  DSML_HD void judge(int step) const {
    // The trouble is where a rollout first goes wrong.
    const float ceiling = job_.wish == Wish::kTrouble ? 0 : kFloatDivergence;
    float* peaks = view_.peak(Peak::kExcess);
    for (int slot = 0; slot < task_.constraint_count; ++slot) {
      if (!plan_.is_checked(task_, slot, step)) continue;
      const float scale = job_.reals[task_.constraint_scales + (step * task_.constraint_count) + slot];
      const float* values = view_.listed(task_.constraints + slot);
      float* worst = view_.row(job_.layout.worst + slot);
      watch(values);
      set(worst, [=](int lane) { return larger(worst[lane], scale * values[lane]); });
      if (job_.wish == Wish::kOutcomes) continue;
      for (int lane = 0; lane < used_; ++lane) {
        if (scale * values[lane] <= peaks[lane] || !(peaks[lane] <= ceiling)) continue;
        peaks[lane] = scale * values[lane];
        view_.peak(Peak::kStep)[lane] = static_cast<float>(step);
        view_.peak(Peak::kConstraint)[lane] = static_cast<float>(slot);
      }
    }
  }

  DSML_HD void record(int step, Taping taping) const {
    const float* peaks = view_.peak(Peak::kStep);
    const auto now = static_cast<float>(step);
    float* tape = view_.taped(step, 0);
    for (int slot = 0; slot < task_.registers; ++slot, tape += kWorldLanes) {
      const float* values = view_.row(slot);
      if (taping == Taping::kAll) {
        set(tape, [=](int lane) { return values[lane]; });
      } else {
        set_used(tape, [=](int lane) { return now <= peaks[lane] ? values[lane] : tape[lane]; });
      }
    }
  }

  DSML_HD void move() const {
    for (int slot = 0; slot < task_.carried_count; ++slot) {
      const float* values = view_.listed(task_.next + slot);
      watch(values);
      set(view_.row(job_.layout.next + slot), [=](int lane) { return values[lane]; });
    }
    for (int slot = 0; slot < task_.carried_count; ++slot) {
      const float* values = view_.row(job_.layout.next + slot);
      set(view_.row(task_.constant_count + slot), [=](int lane) { return values[lane]; });
    }
  }

  BatchView view_;
  const WorldJob& job_;
  const PlanView& plan_;
  const TaskPlan& task_;
  int used_;
};

}  // namespace dsml::kernels
