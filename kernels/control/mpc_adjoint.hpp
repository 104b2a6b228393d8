// How an MPC's first inputs depend on the state and on the controller's belief.
//
// The plan counts as the solution of its linear-quadratic problem, whose sensitivity is the solution of one more.
#pragma once

#include "mpc.hpp"

namespace dsml::kernels {

/// The Seat also has `pull_query`, which passes on the adjoint of one of its answers.
template <class Algebra, class Seat>
class MpcAdjoint {
 public:
  DSML_HD MpcAdjoint(const Algebra& algebra, const Seat& seat)
      : algebra_(algebra), seat_(seat), solver_(algebra, seat) {}

  /// `values` and `outer` are the registers of the task's step and their adjoints.
  DSML_HD void pull_back(const double* values, const Query& query, int step, double* outer) const {
    bool is_idle = true;
    for (int input = 0; input < mpc_.inputs; ++input) is_idle = is_idle && outer[query.result + input] == 0;
    if (is_idle || !is_tame(values[query.result])) return;

    if (!solver_.recall({values, query.sources}, step, values + query.result)) return;
    if (algebra_.rank() == 0) seed_stages(outer + query.result);
    double* inner = model_.at(model_.room().tangents);
    for (int stage = mpc_.steps; stage >= 0; --stage) pull_through_stage(stage, inner);
    for (int state = 0; algebra_.rank() == 0 && state < mpc_.states; ++state) {
      outer[query.sources[state]] += inner[mpc_.stage.constant_count + state];
    }
  }

 private:
  [[nodiscard]] DSML_HD double* seeds(int stage) const { return model_.registers(stage) + model_.room().reached; }

  /// Follows the response d to a cost `adjoints`' u on the first inputs. A residual's adjoint is its own response
  /// J d, and a next state's is the costate P d.
  DSML_DEVICE_NOINLINE DSML_HD void seed_stages(const double* adjoints) const {
    const int width = model_.room().width;
    const LinearQuadratic problem(model_);
    const QuadraticProgram program(model_);
    double* response = problem.spare();
    double* next = response + width;
    for (int slot = 0; slot < width; ++slot) response[slot] = slot < mpc_.states ? 0 : -adjoints[slot - mpc_.states];
    problem.solve_free(response + mpc_.states);
    for (int stage = 0; stage <= mpc_.steps; ++stage) {
      const StagePlan& shape = model_.shape(stage);
      for (int input = 0; stage > 0 && input < model_.inputs(stage); ++input) {
        response[mpc_.states + input] =
            program.held_side(stage, input) == 0 ? short_dot(model_.law(stage, input), response, mpc_.states) : 0;
      }
      for (int index = 0; index < shape.output_count; ++index) {
        const int limit = index - model_.first_limit(stage);
        (index < shape.next_count ? next : seeds(stage))[index] =
            limit < 0 || program.is_met(stage, limit) ? short_dot(model_.jacobian(stage, index), response, width) : 0;
      }
      for (int state = 0; state < shape.next_count; ++state) {
        seeds(stage)[state] = short_dot(strided(model_.value(stage + 1), state, mpc_.states), next, mpc_.states);
        response[state] = next[state];
      }
    }
  }

  DSML_HD void pull_through_stage(int stage, double* adjoints) const {
    const StagePlan& shape = model_.shape(stage);
    const PlanView& plan = model_.plan();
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
      seat_.pull_query(algebra_, Query(code, begin - 1), model_.registers(stage), adjoints);
      algebra_.barrier();
    }
  }

  const Algebra& algebra_;
  const Seat& seat_;
  MpcSolver<Algebra, Seat> solver_;
  const MpcPrediction<Algebra, Seat>& model_ = solver_.model();
  const MpcPlan& mpc_ = model_.mpc();
};

}  // namespace dsml::kernels
