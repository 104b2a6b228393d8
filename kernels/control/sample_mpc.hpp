// A predictive controller inside a sample, and the adjoint of its result.
#pragma once

#include "../filter/knowledge.hpp"
#include "gp_adjoint.hpp"
#include "mpc.hpp"

namespace dsml::kernels {

struct SampleSeat {
  Sample sample;
  int task;

  [[nodiscard]] DSML_HD const PlanView& plan() const { return sample.job.plan; }
  [[nodiscard]] DSML_HD const MpcPlan& mpc() const { return plan().tasks[task].mpc; }
  [[nodiscard]] DSML_HD double* mpc_room() const { return sample.space.memory + sample.job.layout.mpc_room; }
  [[nodiscard]] DSML_HD double* mpc_laws() const {
    return strided(sample.space.memory + sample.job.layout.mpc_plans, task, sample.job.layout.mpc_plan_size);
  }

  template <class Algebra>
  DSML_HD void answer_with_slopes(const Algebra& algebra, const Query& query, Operands point, double* found) const {
    if (plan().filter == nullptr) {
      believe_with_slopes(algebra, sample.gp(query.gp), sample.scratch(), query.op, point, found);
    } else if (algebra.rank() == 0) {
      know_with_slopes(algebra.alone(), sample, query.op, query.gp, point, found);
    }
  }
};

template <class Algebra>
class MpcAdjoint {
 public:
  DSML_HD MpcAdjoint(const Algebra& algebra, const Sample& sample, int task)
      : algebra_(algebra), sample_(sample), solver_(algebra, {sample, task}) {}

  /// Passes the adjoints of the first inputs on to the states and to the controller's belief. The plan counts as the
  /// solution of its linear-quadratic problem, whose sensitivity is the solution of one more such problem.
  DSML_HD void pull_back(const double* tape, const Query& query, int step) const {
    double* outer = sample_.adjoints().registers();
    bool is_idle = true;
    for (int input = 0; input < mpc_.inputs; ++input) is_idle = is_idle && outer[query.result + input] == 0;
    if (is_idle || !is_tame(tape[query.result])) return;

    if (!solver_.recall({tape, query.sources}, step, tape + query.result)) return;
    if (algebra_.rank() == 0) seed_stages(outer + query.result);
    double* inner = model_.memory() + model_.room().adjoints;
    for (int stage = mpc_.steps; stage >= 0; --stage) pull_through_stage(stage, inner);
    for (int state = 0; algebra_.rank() == 0 && state < mpc_.states; ++state) {
      outer[query.sources[state]] += inner[mpc_.stage.constant_count + state];
    }
  }

 private:
  [[nodiscard]] DSML_HD double* seeds(int stage) const { return model_.registers(stage) + model_.room().seeds; }

  DSML_HD static double dot(const double* a, const double* b, int count) {
    double sum = 0;
    for (int slot = 0; slot < count; ++slot) sum += a[slot] * b[slot];
    return sum;
  }

  /// Follows the response d to a cost `adjoints`' u on the first inputs. A residual's adjoint is its own response
  /// J d, and a next state's is the costate P d.
  DSML_DEVICE_NOINLINE DSML_HD void seed_stages(const double* adjoints) const {
    const int width = model_.room().width;
    double* response = solver_.problem().spare();
    double* next = response + width;
    for (int slot = 0; slot < width; ++slot) response[slot] = slot < mpc_.states ? 0 : -adjoints[slot - mpc_.states];
    solver_.problem().solve_free(response + mpc_.states);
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
        seeds(stage)[state] = dot(strided(solver_.value(stage + 1), state, mpc_.states), next, mpc_.states);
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
  MpcSolver<Algebra, SampleSeat> solver_;
  const MpcPrediction<Algebra, SampleSeat>& model_ = solver_.model();
  const MpcPlan& mpc_ = model_.mpc();
};

template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void solve_mpc(const Algebra algebra, const Sample sample, int task, int step,
                                            const Query query) {
  const TaskView view = sample.task(task);
  if (step > view.last_step()) return;
  MpcSolver<Algebra, SampleSeat>(algebra, {sample, task})
      .solve({view.registers(), query.sources}, step, view.registers() + query.result);
}

template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void pull_through_mpc(const Algebra algebra, const Sample sample, int task, int step,
                                                   const Query query) {
  MpcAdjoint<Algebra>(algebra, sample, task).pull_back(sample.task(task).tape(step), query, step);
  algebra.barrier();
}

}  // namespace dsml::kernels
