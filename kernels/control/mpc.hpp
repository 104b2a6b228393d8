// Nonlinear model predictive control inside a sample: a bounded number of warm-started Gauss-Newton iterations
// (iLQR), and the adjoint of their result.
#pragma once

#include "gp_adjoint.hpp"
#include "linear_quadratic.hpp"
#include "mpc_prediction.hpp"

namespace dsml::kernels {

/// A plan is final once an iteration promises less than this share of its cost.
inline constexpr double kSettledShare = 1e-12;
/// A line search shortens its step by this factor, at most so many times.
inline constexpr double kBacktracking = 0.4;
inline constexpr int kMostBacktracks = 9;

template <class Algebra>
class MpcSolver {
 public:
  DSML_HD MpcSolver(const Algebra& algebra, const Sample& sample, int task)
      : algebra_(algebra), sample_(sample), model_(algebra, sample, task), mpc_(model_.mpc()) {}

  /// Leaves each stage's inputs in `results`, or NaN if the prediction or its slopes are not finite.
  DSML_HD void solve(Operands now, int step, double* results) const {
    if (algebra_.rank() == 0) step == 0 ? set_open_loop(nullptr) : shift();
    model_.begin(now, step);
    const bool is_sound = improve();
    for (int slot = algebra_.rank(); slot < mpc_.steps * mpc_.inputs; slot += algebra_.size()) {
      results[slot] = is_sound ? model_.law(slot / mpc_.inputs).inputs[slot % mpc_.inputs] : NAN;
    }
    algebra_.barrier();
  }

  /// Passes the adjoints of the first inputs on to the states and to the controller's belief. The plan counts as the
  /// solution of its linear-quadratic problem, whose sensitivity is the solution of one more such problem.
  DSML_HD void pull_back(const double* tape, const Query& query, int step) const {
    double* outer = sample_.adjoints().registers();
    bool is_idle = true;
    for (int input = 0; input < mpc_.inputs; ++input) is_idle = is_idle && outer[query.result + input] == 0;
    if (is_idle || !is_tame(tape[query.result])) return;

    if (algebra_.rank() == 0) set_open_loop(tape + query.result);
    model_.begin({tape, query.sources}, step);
    if (!is_tame(model_.follow(0))) return;
    model_.adopt(true);
    if (!is_tame(model_.share(algebra_.rank() == 0 ? recurse() : 0))) return;
    if (algebra_.rank() == 0) seed_stages(outer + query.result);
    double* inner = model_.memory() + model_.room().adjoints;
    for (int stage = mpc_.steps; stage >= 0; --stage) pull_through_stage(stage, inner);
    for (int state = 0; algebra_.rank() == 0 && state < mpc_.states; ++state) {
      outer[query.sources[state]] += inner[mpc_.stage.constant_count + state];
    }
  }

 private:
  [[nodiscard]] DSML_HD LinearQuadratic problem() const {
    return {mpc_.states, mpc_.inputs, model_.memory() + model_.room().algebra};
  }
  [[nodiscard]] DSML_HD double* value(int stage) const { return model_.registers(stage) + model_.room().value; }
  [[nodiscard]] DSML_HD double* seeds(int stage) const { return model_.registers(stage) + model_.room().seeds; }

  /// Without `inputs`, each is in the middle of its limits, or 0 if it lacks one.
  DSML_HD void set_open_loop(const double* inputs) const {
    for (int stage = 0; stage < mpc_.steps; ++stage) {
      const StageLaw law = model_.law(stage);
      for (int slot = 0; slot < StageLaw::size(mpc_); ++slot) law.states[slot] = 0;
      for (int input = 0; input < mpc_.inputs; ++input) {
        const double middle = (model_.limits()[input] + model_.limits()[mpc_.inputs + input]) / 2;
        if (is_tame(middle)) law.inputs[input] = middle;
        if (inputs != nullptr) law.inputs[input] = inputs[(stage * mpc_.inputs) + input];
      }
    }
  }

  /// Each stage takes the next one's law with its feedback, which already corrects for where the plant has gone.
  DSML_HD void shift() const {
    double* laws = model_.law(0).states;
    const Offset size = StageLaw::size(mpc_);
    for (Offset slot = 0; slot < size * (mpc_.steps - 1); ++slot) laws[slot] = laws[slot + size];
    double* gains = model_.law(mpc_.steps - 1).gains;
    for (int slot = 0; slot < mpc_.inputs * mpc_.states; ++slot) gains[slot] = 0;
  }

  [[nodiscard]] DSML_HD bool improve() const {
    double cost = model_.follow(0);
    if (!is_tame(cost)) return false;
    for (int iteration = 0; iteration < mpc_.iterations; ++iteration) {
      model_.adopt(true);
      const double promised = model_.share(algebra_.rank() == 0 ? recurse() : 0);
      if (!is_tame(promised)) return false;
      if (promised <= kSettledShare * cost) return true;
      double move_share = 1;
      double trial = model_.follow(move_share);
      for (int tries = 0; !(trial < cost) && tries < kMostBacktracks; ++tries) {
        trial = model_.follow(move_share *= kBacktracking);
      }
      if (!(trial < cost)) return true;
      cost = trial;
    }
    model_.adopt(false);
    return true;
  }

  /// Sets every stage's law, and gives the fall in cost that they promise.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double recurse() const {
    const LinearQuadratic stage_problem = problem();
    double promised = 0;
    for (int stage = mpc_.steps; stage >= 0; --stage) {
      const StagePlan& shape = model_.shape(stage);
      stage_problem.clear();
      for (int index = shape.next_count; index < shape.output_count; ++index) {
        stage_problem.add_residual(model_.output(stage, index), model_.jacobian(stage, index));
      }
      if (stage == mpc_.steps) {
        stage_problem.leave_value(nullptr, value(stage));
        continue;
      }
      const StageLaw law = model_.law(stage);
      stage_problem.add_dynamics(model_.jacobian(stage, 0), value(stage + 1));
      promised += stage_problem.choose_inputs(law, model_.limits());
      stage_problem.leave_value(&law, value(stage));
    }
    return promised;
  }

  DSML_HD static double dot(const double* a, const double* b, int count) {
    double sum = 0;
    for (int slot = 0; slot < count; ++slot) sum += a[slot] * b[slot];
    return sum;
  }

  /// Follows the response d to a cost `adjoints`' u on the first inputs. A residual's adjoint is its own response
  /// J d, and a next state's is the costate P d.
  DSML_DEVICE_NOINLINE DSML_HD void seed_stages(const double* adjoints) const {
    const int width = model_.room().width;
    double* response = problem().spare();
    double* next = response + width;
    for (int slot = 0; slot < width; ++slot) response[slot] = slot < mpc_.states ? 0 : -adjoints[slot - mpc_.states];
    problem().solve_free(response + mpc_.states);
    for (int stage = 0; stage <= mpc_.steps; ++stage) {
      const StagePlan& shape = model_.shape(stage);
      for (int input = 0; stage > 0 && stage < mpc_.steps && input < mpc_.inputs; ++input) {
        response[mpc_.states + input] =
            dot(strided(model_.law(stage).gains, input, mpc_.states), response, mpc_.states);
      }
      for (int index = 0; index < shape.output_count; ++index) {
        (index < shape.next_count ? next : seeds(stage))[index] = dot(model_.jacobian(stage, index), response, width);
      }
      for (int state = 0; state < shape.next_count; ++state) {
        seeds(stage)[state] = dot(strided(value(stage + 1), state, mpc_.states), next, mpc_.states);
        response[state] = next[state];
      }
    }
  }

  DSML_HD void pull_through_stage(int stage, double* adjoints) const {
    const StagePlan& shape = model_.shape(stage);
    const PlanView& plan = sample_.job.plan;
    const Code code = plan.code(shape);
    if (algebra_.rank() == 0) {
      for (int slot = 0; slot < shape.registers; ++slot) adjoints[slot] = 0;
      for (int index = 0; index < shape.output_count; ++index) {
        adjoints[model_.output_register(stage, index)] += seeds(stage)[index];
      }
    }
    for (int segment = shape.query_count;; --segment) {
      const int begin = plan.segment_begin(shape, segment);
      if (algebra_.rank() == 0) {
        run_backward(algebra_.calls(), code, begin, plan.segment_end(shape, segment), model_.registers(stage),
                     adjoints);
      }
      algebra_.barrier();
      if (segment == 0) return;
      const Query query(code, begin - 1);
      GpAdjoint<Algebra>(algebra_, sample_, query.gp, sample_.adjoints().with_registers(adjoints))
          .through_query(query, model_.registers(stage), false);
      algebra_.barrier();
    }
  }

  const Algebra& algebra_;
  const Sample& sample_;
  MpcPrediction<Algebra> model_;
  const MpcPlan& mpc_;
};

template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void solve_mpc(const Algebra algebra, const Sample sample, int task, int step,
                                            const Query query) {
  const TaskView view = sample.task(task);
  if (step > view.last_step()) return;
  MpcSolver<Algebra>(algebra, sample, task)
      .solve({view.registers(), query.sources}, step, view.registers() + query.result);
}

template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void pull_through_mpc(const Algebra algebra, const Sample sample, int task, int step,
                                                   const Query query) {
  MpcSolver<Algebra>(algebra, sample, task).pull_back(sample.task(task).tape(step), query, step);
  algebra.barrier();
}

}  // namespace dsml::kernels
