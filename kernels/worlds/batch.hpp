// The working values of a batch of worlds, as views that own nothing.
#pragma once

#include "lesson.hpp"

namespace dsml::kernels {

enum class Peak : std::uint8_t { kExcess, kStep, kConstraint, kHasDiverged, kCount };

/// As seen from one lane. A CPU sees it from the first, and reads on to the others.
struct BatchView {
  const WorldJob& job;
  const WorldBatch& batch;
  float* floats;
  double* reals;  ///< of the lane in hand
  int lane;

  [[nodiscard]] DSML_HD BatchView later(int lanes) const { return {job, batch, floats, reals, lane + lanes}; }
  [[nodiscard]] DSML_HD const TaskPlan& task() const { return job.plan.tasks[batch.task]; }
  [[nodiscard]] DSML_HD int world() const { return batch.worlds[lane]; }
  [[nodiscard]] DSML_HD double* result() const {
    return strided(job.results, batch.first_result + lane, job.layout.result_size);
  }

  /// The first rows are the registers.
  [[nodiscard]] DSML_HD float* row(int index) const { return strided(floats, index, kWorldLanes) + lane; }
  [[nodiscard]] DSML_HD float* listed(int place) const { return row(job.plan.integers[place]); }
  [[nodiscard]] DSML_HD float* peak(Peak which) const { return row(job.layout.peaks + static_cast<int>(which)); }
  [[nodiscard]] DSML_HD float* taped(int step, int slot) const {
    return strided(row(job.layout.tape + slot), step % job.layout.tape_steps, Offset{task().registers} * kWorldLanes);
  }

  [[nodiscard]] DSML_HD WorldLesson lesson(int gp) const {
    float* weights = strided(floats, job.layout.weights, kWorldLanes);
    return {job, batch.design, gp, world(), strided(weights, (gp * kWorldLanes) + lane, job.layout.pitch)};
  }
  [[nodiscard]] DSML_HD WorldPulls pulls() const {
    return {reals + job.layout.pulls, result() + 1 + job.layout.most_constraints};
  }
};

/// Where one lane's MPC sits.
struct WorldSeat {
  BatchView view;

  [[nodiscard]] DSML_HD const PlanView& plan() const { return view.job.plan; }
  [[nodiscard]] DSML_HD const MpcPlan& mpc() const { return view.task().mpc; }
  [[nodiscard]] DSML_HD double* mpc_room() const { return view.reals + view.job.layout.mpc_room; }

  template <class Algebra>
  DSML_HD void answer_with_slopes(const Algebra& /*algebra*/, const Query& query, Operands point, double* found) const {
    view.lesson(query.gp).answer_with_slopes(query.op, point, found);
  }

  template <class Algebra>
  DSML_HD void pull_query(const Algebra& /*algebra*/, const Query& query, const double* registers,
                          double* adjoints) const {
    view.lesson(query.gp).pull(query.op, {registers, query.sources}, adjoints[query.result], adjoints, view.pulls());
  }
};

}  // namespace dsml::kernels
