// The best move from a plan by its linearisation, within the limits, for one lane.
//
// It first guesses which limits are met, and corrects that guess a few times. From a warm start the first is mostly
// right. Otherwise an interior-point method finds them. Each round of either is one Riccati recursion.
//
// An inequality a <= 0 has a dual and a slack. A guess makes one of them 0, and the interior keeps both positive.
#pragma once

#include "linear_quadratic.hpp"

namespace dsml::kernels {

class QuadraticProgram {
 public:
  DSML_HD explicit QuadraticProgram(const MpcStages& stages)
      : stages_(stages), mpc_(stages.mpc()), room_(stages.room()) {}

  /// Sets each stage's move and prices, and the findings.
  DSML_DEVICE_NOINLINE DSML_HD void solve() const {
    constexpr double kCoarseGap = sizeof(double) < 8 ? 1e-4 : 1e-6;
    constexpr double kFineGap = sizeof(double) < 8 ? 1e-5 : 1e-11;
    guess();
    double cost = 0;
    bool is_solved = try_guesses(cost);
    if (!is_solved && is_tame(cost)) {
      const double scale = larger(cost, stages_.merit()) + excess_of_inputs();
      follow_interior(scale, kCoarseGap, cost);
      for_each_row([&](const Row& row) { row.set(row.dual > row.slack * (row.is_soft ? 1 : row.curvature)); });
      is_solved = try_guesses(cost) || follow_interior(scale, kFineGap, cost);
    }
    conclude(cost, is_solved);
  }

  /// Takes the limits that the plan meets as the ones that matter.
  DSML_DEVICE_NOINLINE DSML_HD void guess() const {
    // A plan may have been kept in floats.
    constexpr double kRounding = 2e-7;
    for_each_row([&](const Row& row) { row.set(row.is_soft ? row.value > 0 : row.value >= -kRounding * row.size); });
  }

  /// Sets every stage's value and laws. `target` is what each dual times its slack is to become.
  DSML_DEVICE_NOINLINE DSML_HD void recurse(double target) const {
    const LinearQuadratic problem(stages_);
    for (int stage = mpc_.steps; stage >= 0; --stage) {
      problem.clear();
      const int first_limit = stages_.first_limit(stage);
      for (int index = stages_.shape(stage).next_count; index < first_limit; ++index)
        problem.add_row(1, stages_.output(stage, index), stages_.jacobian(stage, index));
      for (int index = 0; index < stages_.soft_rows(stage); ++index) {
        const Row row = row_at(stage, index);
        if (row.dual == 0) continue;
        problem.add_row(row.weight(), row.dual_at(row.value, target), stages_.jacobian(stage, first_limit + index));
      }
      if (stage < mpc_.steps) {
        problem.add_dynamics(stages_, stage);
        limit_inputs(problem, stage, target);
        problem.choose_laws(stages_.law(stage, 0));
      }
      problem.leave_value(stage < mpc_.steps ? stages_.law(stage, 0) : nullptr, stages_.value(stage));
    }
  }

  [[nodiscard]] DSML_HD bool is_met(int stage, int soft_row) const { return slacks(stage)[soft_row] == 0; }
  /// -1 at an input's lower limit, 1 at its upper one, and else 0.
  [[nodiscard]] DSML_HD int held_side(int stage, int input) const {
    if (stages_.low(input) == stages_.high(input)) return 1;
    const double* own = strided(slacks(stage) + mpc_.stage_limits, input, 2);
    if (is_tame(stages_.high(input)) && own[1] == 0) return 1;
    return is_tame(stages_.low(input)) && own[0] == 0 ? -1 : 0;
  }

 private:
  struct Row {
    double& dual;
    double& slack;
    double& reached;  ///< of a held input, its dual instead
    bool is_soft;     ///< it costs half its square, where others must hold
    double value;     ///< at the plan
    double size;      ///< of an input's limit
    double range;     ///< of that input
    double curvature;

    DSML_HD void set(bool is_met) const {
      dual = is_met ? 1 : 0;
      slack = 1 - dual;
    }
    [[nodiscard]] DSML_HD double weight() const { return dual / (is_soft ? slack + dual : slack); }
    /// By a Newton step, once its value has become `at`.
    [[nodiscard]] DSML_HD double dual_at(double at, double target) const {
      return ((dual * (at + slack)) + target) / (is_soft ? slack + dual : slack);
    }
    [[nodiscard]] DSML_HD Pair next(double target) const {
      const double next_dual = dual_at(reached, target);
      if (!is_soft) return {next_dual, -reached};
      return {next_dual, dual > slack ? (target + (slack * (dual - next_dual))) / dual : next_dual - reached};
    }
  };

  [[nodiscard]] DSML_HD double* slacks(int stage) const { return stages_.registers(stage) + room_.slacks; }

  [[nodiscard]] DSML_HD Row row_at(int stage, int index) const {
    double* own = stages_.registers(stage);
    Row row{own[room_.duals + index], own[room_.slacks + index], own[room_.reached + index], true, 0, 0, 0, 0};
    const int place = index - mpc_.stage_limits;
    if (place < 0) {
      row.value = stages_.output(stage, stages_.first_limit(stage) + index);
      return row;
    }
    const int input = place / 2;
    const double now = stages_.node(stage)[mpc_.states + input];
    row.is_soft = false;
    row.value = place % 2 == 0 ? stages_.low(input) - now : now - stages_.high(input);
    row.size = std::fabs(place % 2 == 0 ? stages_.low(input) : stages_.high(input));
    row.range = stages_.high(input) - stages_.low(input);
    row.curvature = own[room_.curvatures + input];
    return row;
  }

  /// Open ends, and an input whose limits are equal, have none.
  DSML_HD static bool exists(const Row& row) { return row.is_soft || (is_tame(row.size) && row.range > 0); }

  template <class Visit>
  DSML_HD void for_each_row(const Visit& visit) const {
    for (int stage = 0; stage <= mpc_.steps; ++stage) {
      for (int index = 0; index < stages_.soft_rows(stage) + (2 * stages_.inputs(stage)); ++index) {
        if (const Row row = row_at(stage, index); exists(row)) visit(row);
      }
    }
  }

  [[nodiscard]] DSML_HD double held_move(int stage, int input, int side) const {
    return (side > 0 ? stages_.high(input) : stages_.low(input)) - stages_.node(stage)[mpc_.states + input];
  }

  DSML_HD void limit_inputs(const LinearQuadratic& problem, int stage, double target) const {
    for (int input = 0; input < mpc_.inputs; ++input) {
      stages_.registers(stage)[room_.curvatures + input] = problem.curvature(input);
      if (const int side = held_side(stage, input); side != 0) {
        problem.hold(input, held_move(stage, input, side));
        continue;
      }
      for (int end = 0; target > 0 && end < 2; ++end) {
        const Row row = row_at(stage, mpc_.stage_limits + (2 * input) + end);
        if (exists(row))
          problem.add_to_input(input, row.weight(), (end == 0 ? -1 : 1) * row.dual_at(row.value, target));
      }
    }
  }

  DSML_HD void move_input(int stage, int input) const {
    const double* law = stages_.law(stage, input);
    const double found = law[mpc_.states] + short_dot(law, stages_.move(stage), mpc_.states);
    const int side = held_side(stage, input);
    const double move = stages_.move(stage)[mpc_.states + input] = side == 0 ? found : held_move(stage, input, side);
    double* reached = strided(stages_.registers(stage) + room_.reached + mpc_.stage_limits, input, 2);
    reached[0] = side < 0 ? found : held_move(stage, input, -1) - move;
    reached[1] = side > 0 ? -found : move - held_move(stage, input, 1);
  }

  /// Follows the laws through the linearised stages, and gives the cost of that.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD double follow_laws() const {
    double cost = 0;
    for (int stage = 0; stage <= mpc_.steps; ++stage) {
      for (int input = 0; input < stages_.inputs(stage); ++input) move_input(stage, input);
      const StagePlan& shape = stages_.shape(stage);
      const int first_limit = stages_.first_limit(stage);
      for (int index = 0; index < shape.output_count; ++index) {
        const double change = short_dot(stages_.jacobian(stage, index), stages_.move(stage), room_.width);
        if (index < shape.next_count) {
          stages_.move(stage + 1)[index] = stages_.gap(stage, index) + change;
          continue;
        }
        const double value = stages_.output(stage, index) + change;
        if (index >= first_limit) stages_.registers(stage)[room_.reached + index - first_limit] = value;
        if (index < first_limit || !(value <= 0)) cost += value * value / 2;
      }
    }
    return cost;
  }

  /// True once a move meets just the limits that were guessed, which makes it the exact solution.
  DSML_DEVICE_NOINLINE DSML_HD bool try_guesses(double& cost) const {
    constexpr int kMostGuesses = 4;
    for (int round = 0; round < kMostGuesses; ++round) {
      recurse(0);
      cost = follow_laws();
      bool is_right = true;
      for_each_row([&](const Row& row) {
        if (row.slack == 0 ? !(row.reached < 0) : !(row.reached > 0)) return;
        is_right = false;
        row.set(row.slack != 0);
      });
      if (is_right) return true;
    }
    return false;
  }

  /// What the last move's breaches of the inputs' limits are worth.
  [[nodiscard]] DSML_HD double excess_of_inputs() const {
    double sum = 0;
    for_each_row([&](const Row& row) {
      if (!row.is_soft && row.slack == 0) sum += row.curvature * smaller(row.range * row.range, row.value * row.value);
    });
    return sum;
  }

  /// Starts with each dual times its slack at `product`, and gives their sum.
  [[nodiscard]] DSML_HD double enter_interior(double product) const {
    double sum = 0;
    for_each_row([&](const Row& row) {
      sum += product;
      if (row.is_soft) {
        const double longer = (std::fabs(row.value) + std::sqrt((row.value * row.value) + (4 * product))) / 2;
        row.slack = row.value > 0 ? product / longer : longer;
      } else if (is_tame(row.range)) {
        row.slack = row.range / 2;
      } else {
        row.slack = (row.curvature > 0 ? std::sqrt(product / row.curvature) : 1) - row.value;
      }
      row.dual = product / row.slack;
    });
    return sum;
  }

  /// True once the cost is within the share `tolerance` of the least. `scale` is a guess at that cost.
  DSML_DEVICE_NOINLINE DSML_HD bool follow_interior(double scale, double tolerance, double& cost) const {
    constexpr int kMostRounds = 80;
    constexpr double kNearestApproach = 0.995;
    constexpr double kStalledShare = 1e-4;
    const double first = larger(scale, 1e-18) / mpc_.steps;
    double gap = enter_interior(first);
    const double rows = gap / first;
    double centring = 0.1;
    double infeasible = 1;
    for (int round = 0; round < kMostRounds && is_tame(cost); ++round) {
      const double target = centring * gap / rows;
      recurse(target);
      cost = follow_laws();
      double share = 1;
      for_each_row([&](const Row& row) {
        const Pair next = row.next(target);
        if (next.first < row.dual) share = smaller(share, kNearestApproach * row.dual / (row.dual - next.first));
        if (next.second < row.slack) share = smaller(share, kNearestApproach * row.slack / (row.slack - next.second));
      });
      gap = 0;
      for_each_row([&](const Row& row) {
        const Pair next = row.next(target);
        row.dual += share * (next.first - row.dual);
        row.slack += share * (next.second - row.slack);
        gap += row.dual * row.slack;
      });
      infeasible *= 1 - share;
      const double left = (gap + (infeasible * first)) / (cost + (tolerance * first));
      // Near the end rounding may stall it, and going on would then end in NaN.
      if (share > 0.5 ? left <= tolerance : share < kStalledShare && left <= std::sqrt(tolerance)) return true;
      centring = 0.03 + (0.5 * (1 - share) * (1 - share));
    }
    return false;
  }

  /// Where an input has an open end, its largest value stands for its range.
  [[nodiscard]] DSML_HD double relative_move(int input) const {
    constexpr double kWeightOfLaterStages = 0.1;
    const int slot = mpc_.states + input;
    double largest = 0;
    double size = 0;
    for (int stage = 0; stage < mpc_.steps; ++stage) {
      const double move = stages_.move(stage)[slot];
      largest = larger(largest, std::fabs(move) * (stage == 0 ? 1 : kWeightOfLaterStages));
      size = larger(size, std::fabs(stages_.node(stage)[slot]) + std::fabs(move));
    }
    const double range = stages_.high(input) - stages_.low(input);
    return largest > 0 ? largest / (is_tame(range) ? range : size) : 0;
  }

  DSML_DEVICE_NOINLINE DSML_HD void conclude(double cost, bool is_solved) const {
    // Above the costate, the move lowers the merit.
    constexpr double kMarkup = 1.2;
    constexpr double kAllowedShare = 0.005;
    double allowance = 0;
    for (int stage = 0; stage < mpc_.steps; ++stage) {
      const double* value = stages_.value(stage + 1);
      for (int state = 0; state < mpc_.states; ++state) {
        const double* curvatures = strided(value, state, mpc_.states);
        const double costate = strided(value, mpc_.states, mpc_.states)[state] +
                               short_dot(curvatures, stages_.move(stage + 1), mpc_.states);
        stages_.registers(stage)[room_.prices + state] = kMarkup * std::fabs(costate);
        allowance += kAllowedShare * curvatures[state] * stages_.gap(stage, state) * stages_.gap(stage, state);
      }
    }
    double move = is_solved ? 0 : INFINITY;
    for (int input = 0; input < mpc_.inputs; ++input) move = larger(move, relative_move(input));
    const double merit = stages_.finding(Finding::kMerit) = stages_.merit();
    stages_.finding(Finding::kPromised) = merit - cost;
    stages_.finding(Finding::kAllowance) = allowance;
    stages_.finding(Finding::kMove) = move;
  }

  const MpcStages& stages_;
  const MpcPlan& mpc_;
  const MpcRoom& room_;
};

}  // namespace dsml::kernels
