#include "host/control/compiled.hpp"

#include <fmt/format.h>

#include <utility>

#include "host/compile/programs.hpp"
#include "host/numeric/dense.hpp"
#include "kernels/control/mpc_memory.hpp"
#include "kernels/filter/triangle.hpp"

namespace dsml::engine {
namespace {

using kernels::Op;

Script script_of(const Plant& plant, const Role& role) {
  if (!role.run) return {plant.problem().tasks.at(role.task), fmt::format("task[{}]", role.task)};
  const Experiment& experiment = plant.problem().experiments.at(role.run->experiment);
  return {experiment.task, fmt::format("experiment[{}]", role.run->experiment), parameters_of(experiment)};
}

bool asks_for_variance(const Plan& plan, int gp) {
  return std::ranges::any_of(plan.instructions, [&](const kernels::Instruction& step) {
    return step.op == Op::kObserve || (step.op == Op::kStd && step.a == gp);
  });
}

/// R with R' R = I - D, where D is a block of the coordinates' covariance. Logs need not teach every direction, so
/// I - D may be singular, and the largest pivot goes first.
Matrix root_of_what_is_learnt(const Matrix& covariance, int first, int count) {
  constexpr double kLeastPivot = 1e-15;
  Matrix left(count, count);
  for (int column = 0; column < count; ++column) {
    for (int row = column; row < count; ++row)
      left(row, column) = left(column, row) = (row == column ? 1 : 0) - covariance(first + row, first + column);
  }
  Matrix root(count, count);
  for (int row = 0; row < count; ++row) {
    const int pivot = std::ranges::max(numeric::indices(count), {}, [&](int index) { return left(index, index); });
    if (left(pivot, pivot) < kLeastPivot) break;
    for (int column = 0; column < count; ++column)
      root(row, column) = left(column, pivot) / std::sqrt(left(pivot, pivot));
    for (int column = 0; column < count; ++column) {
      for (int other = 0; other < count; ++other) left(other, column) -= root(row, other) * root(row, column);
    }
  }
  return root;
}

/// Rotates the rows of a square matrix until it is lower triangular, which keeps the length of its products.
void make_lower(Matrix& matrix) {
  for (int column = matrix.rows() - 1; column > 0; --column) {
    for (int row = 0; row < column; ++row) {
      if (matrix(row, column) == 0) continue;
      const double length = std::hypot(matrix(row, column), matrix(column, column));
      const double cosine = matrix(column, column) / length;
      const double sine = matrix(row, column) / length;
      for (int other = 0; other <= column; ++other) {
        const double upper = matrix(row, other);
        matrix(row, other) = (cosine * upper) - (sine * matrix(column, other));
        matrix(column, other) = (sine * upper) + (cosine * matrix(column, other));
      }
    }
  }
}

}  // namespace

CompiledController::CompiledController(const Plant& plant, const Posterior& posterior, const Role& role,
                                       Judging judging)
    : readings(plant.readings()), inputs(plant.problem().inputs) {
  Script script = script_of(plant, role);
  script.is_judged = judging == Judging::kOn;
  if (script.is_judged) judged = plant.judged_names();
  title = (role.run ? "a run of " : "task ") + expr::quote(script.task.name);
  const FilterSetup* filter = posterior.filter.get();
  plan = make_outside_plan(plant, filter == nullptr ? posterior.controller.processes : filter->joint->sites,
                           filter == nullptr ? nullptr : &filter->settings, script);
  shape.step = task();
  shape.mpc = task().mpc;
  if (!plan.filters.empty()) shape.filter = plan.filters[0];
  shape.state_count = plan.sizes.state_count;
  shape.input_count = plan.sizes.input_count;
  shape.gp_count = plan.sizes.gp_count;
  shape.max_features = plan.sizes.max_features;
  shape.carried_count = task().carried_count;
  shape.inputs = task().inputs;
  shape.next = task().next;
  shape.readings = task().sensed;
  shape.reading_count = static_cast<int>(readings.size());
  add_starts(plant, posterior, role);
  for (int gp = 0, first = count_shared_parameters(plant); gp < shape.gp_count; first += expansions[gp++].rows) {
    add_expansion(posterior, gp, first);
  }
  // Vector loads reach past the end.
  plan.reals.resize(plan.reals.size() + numeric::kPadding);
  lay_out_memory();
}

void CompiledController::add_starts(const Plant& plant, const Posterior& posterior, const Role& role) {
  const Script script = script_of(plant, role);
  std::vector<kernels::Initial> initials;
  if (role.run) {
    ExperimentPlan(plant, plant.problem().experiments[role.run->experiment], script.key, task(), {})
        .add_initials(role.run->values, initials);
  }
  initials.insert(initials.end(), plan.initials.begin() + std::ssize(initials), plan.initials.end());
  for (int state = 0; state < plant.state_count(); ++state) starts[plant.part(state).name] = initials[state];
  for (const auto& [name, law] : script.task.vary) starts[name] = lower(law);

  shape.observer_start = static_cast<int>(plan.reals.size());
  for (int state = 0; state < shape.filter.states; ++state) {
    const kernels::Initial initial = state < plant.state_count() ? initials[state] : kernels::Initial{};
    append(plan.reals, std::array{initial.mean(), initial.variance()});
  }
  shape.starts = static_cast<int>(plan.reals.size());
  for (const kernels::Initial& initial : initials) plan.reals.push_back(initial.mean());
  const int count = count_shared_parameters(plant);
  shape.scores = shape.starts + task().first_score - task().constant_count + count;
  if (count > 0) std::copy_n(posterior.filter->joint->normal.begin(), count, plan.reals.begin() + shape.scores);
}

void CompiledController::add_expansion(const Posterior& posterior, int gp, int first_coordinate) {
  const Process& process = plan.process(gp);
  const int rows = process.data.rows();
  const bool has_variance = asks_for_variance(plan, gp);
  const auto first = static_cast<int>(plan.reals.size());
  for (int feature = 0; feature < process.data.points.columns(); ++feature)
    append(plan.reals, process.data.points.column(feature));
  const auto weights = static_cast<int>(plan.reals.size());
  expansions.push_back({append(terms, process.kernel.terms), static_cast<int>(process.kernel.terms.size()), rows, first,
                        weights, has_variance ? weights + rows : -1});
  plan.reals.resize(weights + rows + (has_variance ? kernels::triangle_size(rows) : 0));

  Matrix values = process.innovations;
  Matrix root(has_variance ? rows : 0, has_variance ? rows : 0);
  for (int row = 0; row < root.rows(); ++row) root(row, row) = 1;
  if (const FilterSetup* filter = posterior.filter.get(); filter != nullptr) {
    values = Matrix::from_column(std::span(filter->joint->normal).subspan(first_coordinate, rows));
    if (has_variance)
      root = root_of_what_is_learnt(filter->covariance, first_coordinate, rows).columns_as_rows(0, rows);
  }
  numeric::solve_lower_transposed(process.factor, values);
  if (has_variance) numeric::solve_lower_transposed(process.factor, root);
  set_expansion(gp, values, root.columns_as_rows(0, root.rows()));
}

void CompiledController::set_expansion(int gp, const Matrix& weights, Matrix explained) {
  const kernels::Expansion& own = expansions[gp];
  std::copy_n(weights.data(), own.rows, plan.reals.begin() + own.weights);
  if (own.explained < 0) return;
  make_lower(explained);
  std::ranges::copy(pack_rows(explained, false), plan.reals.begin() + own.explained);
}

std::pair<Matrix, Matrix> CompiledController::expansion(int gp) const {
  const kernels::Expansion& own = expansions[gp];
  Matrix explained(own.explained < 0 ? 0 : own.rows, own.rows);
  for (int row = 0, next = own.explained; row < explained.rows(); ++row) {
    for (int column = 0; column <= row; ++column) explained(row, column) = plan.reals[next++];
  }
  return {Matrix::from_column(std::span(plan.reals).subspan(own.weights, own.rows)), std::move(explained)};
}

void CompiledController::lay_out_memory() {
  shape.size = task().registers;
  const auto take = [&](kernels::Offset count) {
    return std::exchange(shape.size, shape.size + static_cast<int>(count));
  };
  const bool has_mpc = shape.mpc.steps > 0;
  for (const kernels::Expansion& own : expansions)
    shape.column_stride = std::max(shape.column_stride, kernels::round_up(own.rows, numeric::kPadding));
  const int slopes = has_mpc || plan.has_instruction(Op::kObserve) ? shape.max_features : 0;
  shape.next_values = take(shape.carried_count);
  shape.mpc_room = take(has_mpc ? kernels::MpcRoom(shape.mpc, shape.max_features, 1).size : 0);
  shape.observer = take(shape.filter.size);
  shape.point = take(shape.max_features);
  const int columns = 1 + slopes + (has_mpc && plan.has_instruction(Op::kStd) ? 1 : 0);
  shape.columns = take(kernels::Offset{columns} * shape.column_stride);
}

kernels::ControllerTables CompiledController::tables() const {
  return {&shape,
          expansions.data(),
          plan.gps.data(),
          terms.data(),
          plan.instructions.data(),
          plan.integers.data(),
          plan.reals.data(),
          plan.functions.objects.data()};
}

}  // namespace dsml::engine
