// A problem and its model, compiled to the flat arrays that the kernels read.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "host/compile/experiment_plan.hpp"
#include "host/compile/filter_plan.hpp"
#include "host/design/design.hpp"
#include "host/logs/measurement_noise.hpp"

namespace dsml::engine {

/// What the controllers act on.
enum class Dynamics : std::uint8_t {
  kModel,    ///< draws of g
  kTruth,    ///< the problem's `truth`
  kOutside,  ///< nothing in the plan: the states are readings, which a Controller sets
};

/// What a step typically goes through, with its networks and its MPC.
struct StepWork {
  double instructions = 0;  ///< in the time of the interpreter's
  double queries = 0;
  double deviations = 0;  ///< the queries that are for std_
};

struct Plan;
/// What the filter does in a sample with so many steps, in the time of the interpreter's instructions.
double filter_work(const Plan& plan, double run_steps, double task_steps);

/// A design's runs as tasks.
struct Schedule {
  std::vector<kernels::TaskPlan> runs{};
  int constraint_count = 0;
  int draw_count = 0;
  kernels::Offset tape_size = 0;
};

struct Plan {
  kernels::PlanView sizes{};  ///< without its pointers
  std::vector<kernels::GpPlan> gps{};
  std::vector<kernels::TaskPlan> tasks{};
  std::vector<kernels::Initial> initials{};
  std::vector<kernels::Instruction> instructions{};
  std::vector<int> integers{};
  std::vector<double> reals{};
  Functions functions{};

  Processes processes{};                              ///< the controller's
  std::vector<double> coordinate_scales{};            ///< the move along each coordinate that matters to the GPs
  std::vector<expr::Formula> truths{};                ///< of each GP at a design point; only in Dynamics::kTruth
  std::shared_ptr<const MeasurementNoise> sensors{};  ///< null without any
  std::vector<ExperimentPlan> experiments{};
  bool runs_for_ever = false;  ///< its programs have no table of the functions of t

  // All empty without a filter.
  std::shared_ptr<const JointBelief> joint{};  ///< the controller's
  std::vector<kernels::FilterPlan> filters{};
  std::vector<kernels::FilterGp> filter_gps{};
  std::vector<kernels::Term> site_terms{};

  /// `place(vector)` gives the address at which the kernels will find its elements.
  template <class Place>
  [[nodiscard]] kernels::PlanView view(const Place& place) const {
    kernels::PlanView placed = sizes;
    placed.gps = place(gps);
    placed.tasks = place(tasks);
    placed.initials = place(initials);
    placed.instructions = place(instructions);
    placed.integers = place(integers);
    placed.reals = place(reals);
    placed.function_objects = place(functions.objects);
    if (!joint) return placed;
    placed.filter = place(filters);
    placed.filter_gps = place(filter_gps);
    placed.site_terms = place(site_terms);
    return placed;
  }
  [[nodiscard]] kernels::PlanView view() const {
    return view([](const auto& values) { return values.data(); });
  }

  [[nodiscard]] const Process& process(int gp) const { return *processes[gp]; }
  [[nodiscard]] int point_count(const Locations& locations) const {
    return sizes.coordinate_count == 0 ? 0 : static_cast<int>(locations.size()) / sizes.coordinate_count;
  }
  [[nodiscard]] std::span<const double> point(const Locations& locations, int index) const {
    return {kernels::strided(locations.data(), index, sizes.coordinate_count),
            static_cast<std::size_t>(sizes.coordinate_count)};
  }

  /// TaskPlan::first_initial counts in `run_initials`.
  [[nodiscard]] Schedule schedule(const Design& design) const;
  [[nodiscard]] std::vector<kernels::Initial> run_initials(const Design& design) const;
  [[nodiscard]] StepWork step_work(const kernels::TaskPlan& task) const;
  [[nodiscard]] bool has_instruction(kernels::Op op) const;
  /// With a filter, a point is a run of one step.
  [[nodiscard]] Design as_sampled(Design design) const;
  /// False if no measurement could change what controllers do.
  [[nodiscard]] bool can_learn() const { return !gps.empty() || (joint && filters[0].parameters > 0); }

  /// The features of one GP at each location.
  [[nodiscard]] Matrix features(int gp, const Locations& locations) const;
  /// The true g of one GP at each location, in Dynamics::kTruth. Throws InputError where it is not finite.
  [[nodiscard]] std::vector<double> true_values(int gp, const Locations& locations) const;
  /// Of one GP's measurement at each location, with the w of the process that it is `under`.
  [[nodiscard]] std::vector<double> measurement_variances(int gp, const Process& under,
                                                          const Locations& locations) const;
  /// That process after measuring at `locations`.
  [[nodiscard]] Process after_measuring(int gp, const Process& under, const Locations& locations) const {
    return under.observing(features(gp, locations), measurement_variances(gp, under, locations));
  }
  /// Ends every task and experiment after at most `horizon` steps.
  void shorten(int horizon);

  /// Steps of all tasks, each task counted as horizon + 1.
  [[nodiscard]] int step_count() const { return tasks.back().first_step + tasks.back().horizon + 1; }
  /// How often a sample draws each GP's g.
  [[nodiscard]] int draw_count() const { return step_count() - sizes.task_count; }
};

/// Throws InputError if there is no task or a task's expression is wrong. In Dynamics::kTruth,
/// `measures` says whether the plan will be run with points. The plant must outlive the plan.
Plan make_plan(const Plant& plant, Processes processes, const std::vector<double>& sensor_stds, Dynamics dynamics,
               bool measures = false, const FilterSetup* filter = nullptr);
struct Script;
/// One task or experiment in Dynamics::kOutside, as the only task. It has a filter only if it needs the observer.
Plan make_outside_plan(const Plant& plant, Processes processes, const FilterSettings* settings, Script script);
/// The part of a plan that needs no tasks.
Plan make_model_plan(const Plant& plant, Processes processes, const FilterSetup* filter);

}  // namespace dsml::engine
