
#include <fmt/format.h>

#include <chrono>

#include "host/expr/names.hpp"
#include "host/search/checkpoint.hpp"
#include "host/studies/studies.hpp"
#include "host/studies/worksheet.hpp"

#include "host/search/selector.hpp"

namespace dsml::engine {
namespace {

/// Once this share of the time limit has gone, the search stops trying to save points.
constexpr double kHurryShare = 0.6;
/// A design without a certificate gets a last, unbiased estimate worth this many operations.
constexpr double kLastEstimateCost = 4e10;
/// A quick plan has this many points more than will be measured, so that those make sense together with later ones.
constexpr int kLookAhead = 2;
constexpr double kAsGoodRisk = 0.1;
/// Of one core, which are worth a notice.
constexpr double kLongCertificateMinutes = 2;

class SelectionRun {
 public:
  SelectionRun(const Plant& plant, const Dataset& dataset, const Options& options, ProcessGroup& group, Aim aim)
      : plant_(plant),
        dataset_(dataset),
        given_(options),
        options_(options),
        group_(group),
        goal_(plant.goal()),
        pricing_(plant),
        plans_only_(aim == Aim::kNextMeasurements) {
    if (plans_only_) goal_.max_points = std::min(goal_.max_points - kLookAhead, options.batch) + kLookAhead;
    options_.cancelled = [this] { return !is_finishing_ && ((given_.cancelled && given_.cancelled()) || has_used(1)); };
    result_.run = host_run(options);
    result_.target = 1 - goal_.delta;
    result_.design = menu_.tabulate({});
    result_.risk = menu_.risk();
    result_.certificate.confidence = goal_.confidence;
  }

  Selection run(const Design& used) {
    // Mistakes in the tasks, the region and the checkpoint show before a long fit.
    const Plan outline = outline_plan(plant_);
    space_ = DesignSpace::of(plant_, outline.coordinate_scales);
    space_->use_up(used);
    key_ = {fingerprint(plant_, dataset_, *space_, options_),
            name_of(kernels_in_use(plant_, dataset_, options_.model))};
    const bool resumes = options_.resume && std::filesystem::exists(options_.checkpoint);
    if (resumes) state_ = load_checkpoint(options_.checkpoint, key_, outline, menu_);
    try {
      group_.together([&] { search(); });
    } catch (const Cancelled&) {
      stopped_ = group_.any(has_used(1)) ? Status::kLimit : Status::kInterrupted;
      // Stopped within its first stage, a search has saved nothing yet.
      if (!options_.checkpoint.empty() && group_.rank() == 0 && !resumes && state_.stage == 0)
        save_checkpoint(options_.checkpoint, key_, {}, menu_);
    }
    if (session_) describe_designs(*session_);
    explain();
    return std::move(result_);
  }

 private:
  [[nodiscard]] bool has_used(double share) const {
    return given_.time_limit && !stopped_ &&
           std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count() >
               share * *given_.time_limit;
  }

  void search() {
    if (options_.progress) options_.progress({"preparing the model"});
    result_.prepared = std::make_shared<Posterior>(plant_, dataset_, options_, Scrutiny::kControllers);
    result_.model = result_.prepared->controller.states;
    Session& session = session_.emplace(plant_, result_.prepared, options_, group_, Use::kSearch);
    result_.run = session.run();
    DesignSpace& space = *space_;
    space.adapt(session.sampling());
    result_.run.notes.insert(result_.run.notes.end(), space.notes().begin(), space.notes().end());
    tell_if_slow(session);

    SelectorHooks hooks{.progress = options_.progress, .plans_only = plans_only_};
    if (options_.time_limit) hooks.hurried = [this] { return group_.any(has_used(kHurryShare)); };
    if (!options_.checkpoint.empty() && group_.rank() == 0) {
      hooks.checkpoint = [this](const SearchState& state) { save_checkpoint(options_.checkpoint, key_, state, menu_); };
    }
    Selector selector(session.sampling(), space, goal_, options_, state_, hooks);
    selector.run();
    searched_ = true;

    if (state_.unreachable || (!plans_only_ && !state_.grown.empty()))
      diagnose(session, selector.ceiling(state_.unreachable));
    if (plans_only_ && !state_.certified) {
      order_plan(session, selector);
      return;
    }
    const Design design = state_.certified ? state_.certified->design : selector.make_safe(chosen()->design);
    plan_ = design;
    if (!state_.certified) {
      const double affordable = kLastEstimateCost / session.sampling().reported_cost(design.sizes());
      const Estimates found = session.estimates(
          assess(session.sampling(), design, static_cast<std::int64_t>(std::clamp(affordable, 200.0, 20'000.0)),
                 options_.progress));
      last_estimate_ = found.success;
      result_.safety = found.safety;
    }
    for (const ScoredDesign& scored : selector.leave_each_out(design)) {
      result_.without_point.push_back(session.estimate(scored));
    }
  }

  void order_plan(const Session& session, Selector& selector) {
    const ScoredDesign& largest = state_.best.rbegin()->second;
    last_estimate_ = session.estimate(largest);
    std::vector<int> order = selector.rank(largest.design);
    std::ranges::reverse(order);
    Design next;
    Design later;
    for (int place = 0; place < std::ssize(order); ++place) {
      (place < options_.batch ? next : later).items.push_back(largest.design.items[order[place]]);
    }
    plan_ = selector.make_safe(next);
    if (!plan_->empty()) plan_->items.insert(plan_->items.end(), later.items.begin(), later.items.end());
    if (!plan_->empty() || next.empty()) return;
    state_.confined = true;
    state_.promising.clear();
    last_estimate_ = session.estimate(state_.best.begin()->second);
  }

  void tell_if_slow(Session& session) {
    if (options_.sampler == Sampler::kLowRank || options_.stop == StopRule::kPaper || session.device() != nullptr)
      return;
    const Sampling sampling = session.sampling();
    const double minutes =
        typical_certificate_cost(make_target(goal_, sampling, options_.effort), sampling) / (60 * backend::kCoreSpeed);
    if (minutes < kLongCertificateMinutes) return;
    result_.run.notes.push_back(
        fmt::format("an exact certificate for {} steps at delta = {:.10g} takes roughly {:.0f} minutes of one core. "
                    "Where g is smooth, "
                    "--sampler lowrank is much faster, and its bound allows for its error",
                    session.plan().draw_count(), goal_.delta, minutes));
    if (options_.notice) options_.notice(result_.run.notes.back());
  }

  void diagnose(const Session& session, const Ceiling& ceiling) {
    const Task& task = plant_.problem().tasks[ceiling.task];
    result_.diagnosis = {session.estimate(ceiling.scored)};
    if (ceiling.scored.failure_rate() == 0) return;
    result_.diagnosis = {result_.diagnosis->estimate, task.name,         task.require[ceiling.constraint],
                         ceiling.first_step,          ceiling.last_step, ceiling.worst_step};
  }

  [[nodiscard]] bool waits_for_refit() const { return state_.unreachable && key_.kernels == "plausible"; }

  /// Null if the search was stopped before it had scored anything.
  [[nodiscard]] const ScoredDesign* chosen() const {
    const ScoredDesign* leading = state_.leading();
    if (result_.risk && !state_.certified && (state_.confined || waits_for_refit()) && state_.best.contains(1))
      return &state_.best.at(1);
    if (!waits_for_refit()) return leading;
    // It is only a first step, so the smallest that may be as good will do.
    for (const auto& [count, scored] : state_.best) {
      if (count > 0 && numeric::upper_bound(scored.share(), kAsGoodRisk) >= leading->tally.probability())
        return &scored;
    }
    return leading;
  }

  void describe_designs(Session& session) {
    for (const auto& [count, scored] : state_.best) {
      result_.history.push_back({count, session.estimate(scored)});
    }
    const ScoredDesign* scored = chosen();
    if (scored == nullptr) return;
    const Design design = plan_.value_or(scored->design);
    result_.design = menu_.tabulate(design);
    result_.cost = pricing_.total(design);
    // What is left is quick, and belongs to the result even of a run that was stopped.
    is_finishing_ = true;
    if (state_.certified) {
      const Estimates found =
          session.estimates({{true, *scored, state_.certified_risk},
                             state_.certified_safety && !design.empty()
                                 ? std::optional(Verdict{true, *state_.certified_safety, state_.safety_risk})
                                 : std::nullopt});
      last_estimate_ = found.success;
      result_.safety = found.safety;
    }
    result_.certificate = last_estimate_ ? *last_estimate_ : session.estimate(*scored);
    if (result_.risk) put_runs_in_order();
    annotate();
    session.comment_on(design, result_.certificate, result_.run);
  }

  /// Runs are known by their numbers, so all outputs have them in the worksheet's order.
  void put_runs_in_order() {
    const std::vector<int> order = order_by_value(result_);
    result_.design = most_valuable_first(result_);
    const auto arrange = [&](auto& values) {
      const auto given = values;
      for (std::size_t place = 0; given.size() == order.size() && place < order.size(); ++place)
        values[place] = given[order[place]];
    };
    arrange(result_.without_point);
    if (!result_.safety) return;
    arrange(result_.safety->tasks);
    const std::vector<Task> runs = menu_.tasks_of(menu_.read(result_.design));
    for (std::size_t place = 0; place < runs.size(); ++place) result_.safety->tasks[place].name = runs[place].name;
  }

  void annotate() {
    space_->annotate(menu_.read(result_.design), result_.design);
    for (const std::string& name : result_.design.free) {
      if (result_.design.points.empty()) break;
      result_.run.notes.push_back(fmt::format(
          "{} is free: under this model its value changes nothing, so use any that is allowed and easy to reach",
          expr::quote(name)));
    }
  }

  [[nodiscard]] std::string blame() const {
    if (!result_.diagnosis || result_.diagnosis->task.empty()) return "";
    const Diagnosis& found = *result_.diagnosis;
    return fmt::format(
        " Even a controller that knew g succeeded in only {} of {} samples. What failed most was {} of task {}, at "
        "steps {} to {}.",
        found.estimate.successes, found.estimate.samples, expr::quote(found.constraint), expr::quote(found.task),
        found.first_step, found.last_step);
  }

  [[nodiscard]] const char* items() const { return result_.risk ? "runs" : "points"; }

  [[nodiscard]] std::string why_confined() const {
    if (result_.design.points.empty()) {
      return fmt::format(
          "No run was found that keeps its `require` with probability above {:.10g}. Try gentler parameters, a shorter "
          "horizon, wider limits or a larger design.risk.",
          1 - result_.risk.value_or(0));
    }
    return fmt::format(
        "No safe design reaches the target of {:.10g} yet: more runs within their limits have stopped helping.{} This "
        "is the most useful safe run. Try making it, adding its log to data.files and selecting again, which lets "
        "later runs go further; or widen the parameters.",
        result_.target, result_.diagnosis && result_.diagnosis->estimate.upper < result_.target ? blame() : "");
  }

  void explain() {
    const auto conclude = [&](Status status, std::string reason) {
      result_.status = status;
      result_.reason = std::move(reason);
    };
    if (stopped_ == Status::kInterrupted && !searched_) {
      conclude(Status::kInterrupted, fmt::format("The search was interrupted. This is its best design so far, which is "
                                                 "{}certified; --resume goes on from the checkpoint.",
                                                 state_.certified ? "" : "not "));
    } else if (state_.certified) {
      conclude(
          Status::kCertified,
          fmt::format(
              "Under the model, all tasks succeed together with probability above {:.10g}{}, at {:.10g}% confidence.{}",
              result_.target,
              result_.risk && !result_.design.points.empty()
                  ? fmt::format(", and all runs keep their limits with probability above {:.10g}", 1 - *result_.risk)
                  : "",
              100 * goal_.confidence,
              searched_ ? "" : fmt::format(" The time limit ended the search for fewer {}.", items())));
    } else if (!searched_) {
      conclude(Status::kLimit,
               "The time limit ran out before a design was certified. This is the best so far; --resume goes on from "
               "the checkpoint.");
    } else if (!state_.promising.empty()) {
      conclude(Status::kUncertified, fmt::format("The paper's rule was met on the {} samples that the search optimised "
                                                 "on. The design is not certified, and may be below the target.",
                                                 kPaperSamples));
    } else if (state_.confined) {
      conclude(Status::kUnreachable, why_confined());
    } else if (state_.unreachable) {
      conclude(
          Status::kUnreachable,
          fmt::format("The target of {:.10g} looks out of reach, and more {} have "
                      "stopped helping.{} This is evidence, not proof. "
                      "{}Try a wider constraint, a better controller or less noise.",
                      result_.target, items(), blame(),
                      waits_for_refit()
                          ? "Try measuring this design and selecting again, which can rule out the kernels that fail. "
                          : ""));
    } else if (!space_->candidates().empty() && space_->most_items() < goal_.max_points) {
      conclude(Status::kLimit, fmt::format("No design was certified, even with all {} candidates once each. Try more "
                                           "candidates, or design.repeats = true.",
                                           space_->most_items()));
    } else {
      const bool is_hopeless = result_.diagnosis && result_.diagnosis->estimate.upper < result_.target;
      conclude(Status::kLimit, fmt::format("No design of at most design.max_points = {} was certified.{} Try more {}, "
                                           "wider {} or a higher --effort.",
                                           goal_.max_points, is_hopeless ? blame() : "", items(),
                                           result_.risk ? "parameters" : "design.bounds"));
    }
  }

  const Plant& plant_;
  const Dataset& dataset_;
  const Options& given_;
  Options options_;
  ProcessGroup& group_;
  DesignGoal goal_;
  Pricing pricing_;
  bool plans_only_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  CheckpointKey key_;
  SearchState state_;
  std::optional<Session> session_;
  Menu menu_{plant_};
  std::unique_ptr<DesignSpace> space_;
  std::optional<Design> plan_;  ///< in place of the chosen design
  std::optional<Estimate> last_estimate_;
  std::optional<Status> stopped_;
  bool searched_ = false;
  bool is_finishing_ = false;
  Selection result_;
};

}  // namespace

Selection select_design(const Plant& plant, const Dataset& dataset, const Options& options, ProcessGroup& group,
                        Aim aim, const Design& used) {
  make_threads(options);
  return SelectionRun(plant, dataset, options, group, aim).run(used);
}

}  // namespace dsml::engine
