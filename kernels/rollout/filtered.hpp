// What a sample does besides, where its plan has a filter. Lane 0 does the filter's work.
#pragma once

#include "../control/belief.hpp"
#include "../filter/run_reader.hpp"

namespace dsml::kernels {

/// Follows Measurements::take. Draws the parameters and g at the sites together, since the logs tie them together.
template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void draw_world(const Algebra algebra, const Sample sample) {
  const Knowledge knowledge(sample);
  const int count = knowledge.shape().logged;
  algebra.barrier();
  if (algebra.rank() == 0) {
    const auto& math = algebra.alone();
    knowledge.recall(math);
    if (const double* normal = sample.of.world; normal != nullptr) {
      double* world = knowledge.at(knowledge.shape().world);
      for (int index = 0; index < count; ++index) world[index] = sample.draws().normal(Purpose::kWorld, 0, index, 0);
      Triangle{normal + count, count}.solve_transposed(math, world);
      math.add_scaled(1, normal, count, world);
      for (int gp = 0; gp < sample.job.plan.gp_count; ++gp) {
        math.copy(world + knowledge.first_coordinate(gp), knowledge.sites(gp), sample.gp(gp).innovations());
      }
    }
  }
  algebra.barrier();
}

/// Of the mean of g, given all that the sample has drawn.
template <class Algebra>
DSML_HD void find_path_weights(const Algebra& algebra, const GpView& gp, double* weights) {
  algebra.copy(gp.innovations(), gp.all_rows(), weights);
  algebra.solve_transposed(gp.own_rows == 0 ? gp.shared.plant.shared_factor() : gp.factor(), gp.all_rows(), weights);
}

/// Follows the start of the tasks, and gives them the shared parameters.
template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void hand_out_parameters(const Algebra algebra, const Sample sample) {
  const PlanView& plan = sample.job.plan;
  const Knowledge knowledge(sample);
  const int count = knowledge.shape().parameters;
  for (int gp = 0; sample.of.controller_knows_plant && gp < plan.gp_count; ++gp)
    find_path_weights(algebra, sample.gp(gp), sample.gp(gp).path_weights());
  for (int index = algebra.rank(); index < plan.task_count; index += algebra.size()) {
    double* scores = sample.task(index).registers() + plan.tasks[index].first_score;
    for (int parameter = 0; parameter < count; ++parameter) {
      if (sample.of.world != nullptr) scores[parameter] = knowledge.at(knowledge.shape().world)[parameter];
      scores[count + parameter] = knowledge.scores()[parameter];
    }
  }
  algebra.barrier();
}

template <class Math>
DSML_DEVICE_NOINLINE DSML_HD void observe(const Math& math, const Sample& sample, int task, int step,
                                          const Query& query) {
  const PlanView& plan = sample.job.plan;
  const Knowledge knowledge(sample);
  const FilterPlan& shape = knowledge.shape();
  const Filter filter(math, knowledge, FilterUse::kObserver,
                      strided(sample.space.memory + sample.job.layout.observers, task, shape.estimate_size()));
  double* registers = sample.task(task).registers();
  for (int state = 0; step == 0 && state < shape.states; ++state) {
    const Initial initial =
        state < plan.state_count ? plan.initials[plan.tasks[task].first_initial + state] : Initial{};
    filter.set_state(state, initial.mean(), initial.variance());
  }
  filter.observe({registers, query.sources}, step, registers + query.result);
}

/// Answers mean_, std_ or the observer.
template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void consult_knowledge(const Algebra algebra, const Sample sample, int task, int step,
                                                    const Query query) {
  double* registers = sample.task(task).registers();
  if (algebra.rank() == 0 && query.op == Op::kObserve) {
    observe(algebra.alone(), sample, task, step, query);
  } else if (algebra.rank() == 0) {
    registers[query.result] =
        Knowledge(sample).answer(algebra.alone(), query.op, query.gp, {registers, query.sources}, nullptr);
  }
  algebra.barrier();
}

/// Follows the draws, and runs each task's step up to StepProgram::first_move. Within a step, g changes as the mean of
/// all that has been drawn does.
template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void follow_features(const Algebra algebra, const Sample sample, int step) {
  const PlanView& plan = sample.job.plan;
  // The weights borrow the room for slopes, since a low-rank sample still needs its GpView::path_weights.
  for (int gp = 0; gp < plan.gp_count; ++gp) {
    if (plan.gps[gp].follows) find_path_weights(algebra, sample.gp(gp), sample.gp(gp).slopes());
  }
  const Scratch scratch = sample.scratch();
  for (int index = 0; index < plan.task_count; ++index) {
    const TaskPlan& task = plan.tasks[index];
    double* registers = sample.task(index).registers();
    for (int late = 0, begin = task.first_late; step <= sample.task(index).last_step() && late < task.late_count;
         ++late) {
      const int end = plan.integers[task.queries + task.query_count + late];
      if (algebra.rank() == 0) run_forward(algebra.calls(), plan.code(task), begin, end, registers);
      algebra.barrier();
      const Query query(plan.code(task), end);
      const GpView gp = sample.gp(query.gp);
      const SharedRows& rows = gp.shared.plant;
      double value = NAN;
      if (load_point(algebra, {registers, query.sources}, gp.plan.features, scratch)) {
        double* room = scratch.columns(1)[0];
        value = algebra.expand(rows.kernel, scratch.point(), rows.points, rows.rows, room, gp.slopes());
        algebra.barrier();
        value +=
            algebra.expand(rows.kernel, scratch.point(), gp.own_points(), gp.own_rows, room, gp.slopes() + rows.rows);
      }
      if (algebra.rank() == 0) registers[query.result] = value;
      begin = end + 1;
    }
  }
  algebra.barrier();
}

template <class Algebra>
DSML_DEVICE_NOINLINE DSML_HD void read_runs(const Algebra algebra, const Sample sample) {
  if (algebra.rank() == 0) RunReader(algebra.alone(), sample).learn();
  algebra.barrier();
}

}  // namespace dsml::kernels
