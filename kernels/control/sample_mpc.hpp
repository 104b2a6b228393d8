// A predictive controller inside a sample, and the adjoint of its result.
#pragma once

#include "../filter/knowledge.hpp"
#include "gp_adjoint.hpp"
#include "mpc_adjoint.hpp"

namespace dsml::kernels {

struct SampleSeat {
  Sample sample;
  int task;

  [[nodiscard]] DSML_HD const PlanView& plan() const { return sample.job.plan; }
  [[nodiscard]] DSML_HD const MpcPlan& mpc() const { return plan().tasks[task].mpc; }
  [[nodiscard]] DSML_HD double* mpc_room() const { return sample.space.memory + sample.job.layout.mpc_room; }

  template <class Algebra>
  DSML_HD void answer_with_slopes(const Algebra& algebra, const Query& query, Operands point, double* found) const {
    if (plan().filter == nullptr) {
      believe_with_slopes(algebra, sample.gp(query.gp), sample.scratch(), query.op, point, found);
    } else if (algebra.rank() == 0) {
      know_with_slopes(algebra.alone(), sample, query.op, query.gp, point, found);
    }
  }

  template <class Algebra>
  DSML_HD void pull_query(const Algebra& algebra, const Query& query, const double* registers, double* adjoints) const {
    GpAdjoint<Algebra>(algebra, sample, query.gp, sample.adjoints().with_registers(adjoints))
        .through_query(query, registers, false);
  }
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
  const SampleSeat seat{sample, task};
  MpcAdjoint<Algebra, SampleSeat>(algebra, seat)
      .pull_back(sample.task(task).tape(step), query, step, sample.adjoints().registers());
  algebra.barrier();
}

}  // namespace dsml::kernels
