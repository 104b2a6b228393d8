// The extended Kalman filter: it reads logs on the host and runs in a sample, and it is each controller's observer.
//
// What the sites leave open of g counts as more w. Slopes along the coordinates take the filter's gains as fixed.
#pragma once

#include "../program/filter_plan.hpp"
#include "../program/query.hpp"

namespace dsml::kernels {

/// How a reading differs from the filter's prediction of it.
struct Innovation {
  double predicted;
  double error;
  double variance;
  const double* slopes;  ///< of the prediction along each coordinate, if the filter keeps those
};

enum class FilterUse : std::uint8_t {
  kLikelihood,
  kSlopes,
  kObserver,  ///< it also counts the controller's doubt about g as w
};

/// `Known` is a Knowledge or, for an observer alone, a Learnt.
template <class Math, class Known>
class Filter {
 public:
  /// `estimate` has room for FilterPlan::estimate_size.
  DSML_HD Filter(const Math& math, const Known& knowledge, FilterUse use, double* estimate)
      : math_(math),
        knowledge_(knowledge),
        plan_(knowledge.plan()),
        shape_(knowledge.shape()),
        use_(use),
        count_(shape_.states),
        coordinates_(use == FilterUse::kSlopes ? knowledge.size() : 0),
        states_(estimate) {}

  /// For the caller to fill, with NaN where a sensor gave nothing.
  [[nodiscard]] DSML_HD double* readings() const { return knowledge_.at(shape_.signals); }
  [[nodiscard]] DSML_HD double* inputs() const { return readings() + shape_.sensors; }
  [[nodiscard]] DSML_HD bool has_reading(int sensor) const { return !std::isnan(readings()[sensor]); }

  [[nodiscard]] DSML_HD double* states() const { return states_; }
  [[nodiscard]] DSML_HD double* covariance(int row) const { return strided(states_, row + 1, count_); }

  DSML_HD void set_state(int state, double mean, double variance) const {
    states_[state] = mean;
    for (int other = 0; other < count_; ++other) covariance(state)[other] = other == state ? variance : 0;
    for (int index = 0; index < coordinates_; ++index) sensitivities(state)[index] = 0;
  }

  /// Starts from the first readings and inputs. A reading that only says where its state starts is used up.
  DSML_DEVICE_NOINLINE DSML_HD void begin(bool uses_initial) const {
    const StagePlan& start = shape_.start;
    math_.copy(readings(), shape_.sensors + plan_.input_count, load_constants(start));
    run_forward(math_.calls(), plan_.code(start), 0, start.instruction_count, registers());
    for (int state = 0; state < count_; ++state) {
      if (state >= plan_.state_count) {
        set_state(state, 0, 1);
      } else if (uses_initial && plan_.integers[shape_.has_start + state] != 0 && is_tame(output(start, 2 * state))) {
        const double* slopes = differentiate(start, 2 * state);
        double variance = square(output(start, (2 * state) + 1));
        for (int sensor = 0; sensor < shape_.sensors; ++sensor)
          variance += square(slopes[sensor]) * sensor_variance(sensor);
        set_state(state, output(start, 2 * state), variance);
      } else if (has_reading(state)) {
        set_state(state, readings()[state], sensor_variance(state));
        readings()[state] = NAN;
      } else {
        const double* guesses = plan_.reals + shape_.guesses;
        set_state(state, guesses[state], square(guesses[plan_.state_count + state]));
      }
    }
  }

  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD Innovation compare(int sensor, double time) const {
    const StagePlan& sense = shape_.sense;
    load_variables(sense, time);
    run_forward(math_.calls(), plan_.code(sense), 0, sense.instruction_count, registers());
    const double* slopes = differentiate(sense, sensor);
    math_.copy(slopes, count_, transition(0));
    Innovation found{output(sense, sensor), readings()[sensor] - output(sense, sensor), sensor_variance(sensor),
                     nullptr};
    if (const double period = plan_.reals[shape_.periods + sensor]; period > 0) {
      found.error -= period * std::rint(found.error / period);
    }
    for (int state = 0; state < count_; ++state) {
      product(0)[state] = small_dot(covariance(state), slopes);
      found.variance += slopes[state] * product(0)[state];
    }
    found.variance = larger(found.variance, sensor_variance(sensor));
    if constexpr (Known::kHasCoordinates) {
      if (use_ == FilterUse::kSlopes) found.slopes = chain_through_reading(slopes);
    }
    return found;
  }

  /// Takes in the reading that was last compared, in Joseph's form.
  DSML_DEVICE_NOINLINE DSML_HD void absorb(int sensor, const Innovation& found) const {
    const double* shared = product(0);
    for (int row = 0; row < count_; ++row) {
      const double gain = shared[row] / found.variance;
      if (gain == 0) continue;
      states_[row] += gain * found.error;
      math_.add_scaled(-gain, spare_sensitivities(0), coordinates_, sensitivities(row));
      for (int column = 0; column < count_; ++column) covariance(row)[column] -= gain * shared[column];
      const double back =
          ((gain * sensor_variance(sensor)) - small_dot(covariance(row), transition(0))) / found.variance;
      for (int column = 0; column < count_; ++column) covariance(row)[column] += back * shared[column];
    }
    for (int row = 0; row < count_; ++row) {
      for (int column = 0; column < row; ++column) {
        covariance(row)[column] = covariance(column)[row] = (covariance(row)[column] + covariance(column)[row]) / 2;
      }
    }
  }

  /// Takes one step under `inputs`. False if it has diverged.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD bool predict(double time) const {
    const StagePlan& step = shape_.step;
    run_step(time);
    const int first_noise = count_ + plan_.input_count + 1 + shape_.parameters;
    for (int state = 0; state < count_; ++state) {
      const double* slopes = differentiate(step, state);
      math_.copy(slopes, count_, transition(state));
      for (int noise = 0; noise < shape_.noises; ++noise)
        effects(state)[noise] = slopes[first_noise + noise] * noise_stds()[noise];
      for (int column = 0; column < count_; ++column) product(state)[column] = small_dot(slopes, covariance(column));
      if constexpr (Known::kHasCoordinates) {
        if (use_ == FilterUse::kSlopes) chain_through_step(slopes, spare_sensitivities(state));
      }
    }
    bool tame = true;
    for (int row = 0; row < count_; ++row) {
      states_[row] = output(step, row);
      math_.copy(spare_sensitivities(row), coordinates_, sensitivities(row));
      for (int column = 0; column <= row; ++column) {
        double sum = small_dot(product(row), transition(column));
        for (int noise = 0; noise < shape_.noises; ++noise) sum += effects(row)[noise] * effects(column)[noise];
        covariance(row)[column] = covariance(column)[row] = sum;
      }
      tame = tame && is_tame(states_[row]) && is_tame(covariance(row)[row]);
    }
    return tame;
  }

  /// An observer's step, from the readings and the last inputs. The caller sets the states before step 0.
  DSML_HD void observe(Operands signals, int step, double* estimates) const {
    for (int slot = 0; slot < shape_.sensors + plan_.input_count; ++slot) readings()[slot] = signals[slot];
    const bool is_sound = step == 0 || predict(step - 1);
    for (int sensor = 0; is_sound && sensor < shape_.sensors; ++sensor) {
      if (has_reading(sensor)) absorb(sensor, compare(sensor, step));
    }
    for (int state = 0; state < plan_.state_count; ++state) estimates[state] = is_sound ? states_[state] : NAN;
  }

  /// Of a state along each coordinate, but with a GP's weights in place of its own.
  [[nodiscard]] DSML_HD double* sensitivities(int state) const {
    return strided(knowledge_.at(shape_.sensitivities), state, shape_.pitch);
  }

 private:
  DSML_HD static double square(double value) { return value * value; }
  [[nodiscard]] DSML_HD double small_dot(const double* a, const double* b) const {
    double sum = 0;
    for (int state = 0; state < count_; ++state) sum += a[state] * b[state];
    return sum;
  }

  [[nodiscard]] DSML_HD double sensor_variance(int sensor) const {
    return knowledge_.variances()[shape_.noises + sensor];
  }
  [[nodiscard]] DSML_HD double* spare_sensitivities(int row) const { return sensitivities(count_ + row); }
  [[nodiscard]] DSML_HD double* transition(int row) const {
    return strided(knowledge_.at(shape_.jacobians), row, count_);
  }
  [[nodiscard]] DSML_HD double* product(int row) const { return transition(count_ + row); }
  /// Of one standard deviation of each noise on a state.
  [[nodiscard]] DSML_HD double* effects(int row) const { return strided(product(count_), row, shape_.noises); }
  [[nodiscard]] DSML_HD double* noise_stds() const { return effects(count_); }
  [[nodiscard]] DSML_HD double* registers() const { return knowledge_.at(shape_.registers); }
  [[nodiscard]] DSML_HD double* adjoints() const { return knowledge_.at(shape_.adjoints); }
  [[nodiscard]] DSML_HD double* answer(int query) const {
    return strided(knowledge_.at(shape_.answers), query, shape_.answer_size);
  }
  [[nodiscard]] DSML_HD double output(const StagePlan& program, int index) const {
    return registers()[plan_.integers[program.outputs + index]];
  }

  /// Gives where the variables go.
  [[nodiscard]] DSML_HD double* load_constants(const StagePlan& program) const {
    math_.copy(plan_.reals + program.constants, program.constant_count, registers());
    return registers() + program.constant_count;
  }

  DSML_HD void load_variables(const StagePlan& program, double time) const {
    double* next = load_constants(program);
    for (int state = 0; state < count_; ++state) *next++ = states_[state];
    for (int input = 0; input < plan_.input_count; ++input) *next++ = inputs()[input];
    *next++ = time;
    for (int parameter = 0; parameter < shape_.parameters; ++parameter) *next++ = knowledge_.scores()[parameter];
    for (int noise = 0; noise < shape_.noises; ++noise) *next++ = 0;
  }

  DSML_HD void run_step(double time) const {
    const StagePlan& step = shape_.step;
    const Code code = plan_.code(step);
    load_variables(step, time);
    for (int noise = 0; noise < shape_.noises; ++noise) noise_stds()[noise] = std::sqrt(knowledge_.variances()[noise]);
    for (int query = 0;; ++query) {
      const int end = plan_.segment_end(step, query);
      run_forward(math_.calls(), code, plan_.segment_begin(step, query), end, registers());
      if (query == step.query_count) return;
      const int gp = code.instructions[end].a;
      const Operands features{registers(), code.lists + code.instructions[end].b};
      registers()[code.first_result + end] = knowledge_.answer(math_, Op::kMean, gp, features, answer(query));
      if constexpr (Known::kHasCoordinates) {
        if (use_ == FilterUse::kSlopes)
          math_.copy(knowledge_.gp(gp, false).room[0], knowledge_.sites(gp), answer(query) + kMaxFeatures);
      }
      if (query != gp) continue;
      const int part = plan_.gps[gp].part;
      noise_stds()[part] =
          std::sqrt(knowledge_.variances()[part] + knowledge_.last_variance(math_, gp, use_ == FilterUse::kObserver));
    }
  }

  /// Gives the slopes of one output along the variables.
  [[nodiscard]] DSML_DEVICE_NOINLINE DSML_HD const double* differentiate(const StagePlan& program, int index) const {
    const Code code = plan_.code(program);
    for (int slot = 0; slot < program.registers; ++slot) adjoints()[slot] = 0;
    adjoints()[plan_.integers[program.outputs + index]] = 1;
    for (int segment = program.query_count; segment >= 0; --segment) {
      const int begin = plan_.segment_begin(program, segment);
      run_backward(math_.calls(), code, begin, plan_.segment_end(program, segment), registers(), adjoints());
      if (segment == 0) break;
      const Instruction query = code.instructions[begin - 1];
      const double adjoint = adjoints()[code.first_result + begin - 1];
      for (int feature = 0; adjoint != 0 && feature < plan_.gps[query.a].features; ++feature) {
        adjoints()[code.lists[query.b + feature]] += adjoint * answer(segment - 1)[feature];
      }
    }
    return adjoints() + program.constant_count;
  }

  /// From an output's `slopes` to its sensitivities, through the states and the parameters.
  DSML_HD void chain(const double* slopes, double* result) const {
    const double* direct = slopes + count_ + plan_.input_count + 1;
    for (int index = 0; index < coordinates_; ++index) result[index] = index < shape_.parameters ? direct[index] : 0;
    for (int state = 0; state < count_; ++state) {
      if (slopes[state] != 0) math_.add_scaled(slopes[state], sensitivities(state), coordinates_, result);
    }
  }

  [[nodiscard]] DSML_HD const double* chain_through_reading(const double* slopes) const {
    chain(slopes, spare_sensitivities(0));
    double* whitened = spare_sensitivities(1);
    math_.copy(spare_sensitivities(0), coordinates_, whitened);
    for (int gp = 0; gp < plan_.gp_count; ++gp) {
      knowledge_.gp(gp, false).factor.solve(math_, whitened + knowledge_.first_coordinate(gp));
    }
    return whitened;
  }

  DSML_HD void chain_through_step(const double* slopes, double* result) const {
    chain(slopes, result);
    const Code code = plan_.code(shape_.step);
    for (int query = 0; query < shape_.step.query_count; ++query) {
      const int place = plan_.segment_end(shape_.step, query);
      const int gp = code.instructions[place].a;
      const double adjoint = adjoints()[code.first_result + place];
      if (adjoint == 0) continue;
      math_.add_scaled(adjoint, answer(query) + kMaxFeatures, knowledge_.sites(gp),
                       result + knowledge_.first_coordinate(gp));
    }
  }

  const Math& math_;
  const Known& knowledge_;
  const PlanView& plan_;
  const FilterPlan& shape_;
  FilterUse use_;
  int count_;
  int coordinates_;
  double* states_;
};

}  // namespace dsml::kernels
