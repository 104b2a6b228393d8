#include "host/api/select.hpp"

#include <fmt/format.h>

#include <chrono>

#include "host/expr/names.hpp"
#include "host/search/checkpoint.hpp"
#include "host/search/selector.hpp"

namespace dsml {
namespace api {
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
  SelectionRun(const model::Plant& plant, const model::Dataset& dataset, const Options& options,
               backend::ProcessGroup& group, Aim aim)
      : plant_(plant),
        dataset_(dataset),
        given_(options),
        options_(options),
        group_(group),
        goal_(plant.goal()),
        plans_only_(aim == Aim::kNextMeasurements) {
    if (plans_only_) goal_.max_points = std::min(goal_.max_points - kLookAhead, options.batch) + kLookAhead;
    options_.cancelled = [this] { return !is_finishing_ && ((given_.cancelled && given_.cancelled()) || has_used(1)); };
    result_.run = host_run(options);
    result_.target = 1 - goal_.delta;
    result_.design.features = plant.coordinates();
    result_.certificate.confidence = goal_.confidence;
  }

  Selection run() {
    // Mistakes in the tasks, the region and the checkpoint show before a long fit.
    const model::Plan outline = check_tasks(plant_);
    search::Region region(plant_, outline.coordinate_scales);
    key_ = {search::fingerprint(plant_, dataset_, region, options_), kernels_in_use(plant_, dataset_, options_.model)};
    const bool resumes = options_.resume && std::filesystem::exists(options_.checkpoint);
    if (resumes) state_ = search::load_checkpoint(options_.checkpoint, key_, outline);
    try {
      group_.together([&] { search(region); });
    } catch (const Cancelled&) {
      stopped_ = group_.any(has_used(1)) ? Status::kLimit : Status::kInterrupted;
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

  void search(search::Region& region) {
    if (options_.progress) options_.progress({"preparing the model"});
    result_.prepared = prepare_model(plant_, dataset_, options_, fitting::Checking::kOn);
    result_.model = result_.prepared->controller.states;
    Session& session = session_.emplace(plant_, result_.prepared, options_, group_, Use::kSearch);
    region.rescale(plant_, session.plan().coordinate_scales);
    result_.run = session.run();
    result_.run.notes.insert(result_.run.notes.end(), region.notes().begin(), region.notes().end());
    tell_if_slow(session);

    search::SelectorHooks hooks{.progress = options_.progress, .plans_only = plans_only_};
    if (options_.time_limit) hooks.hurried = [this] { return group_.any(has_used(kHurryShare)); };
    if (!options_.checkpoint.empty() && group_.rank() == 0) {
      hooks.checkpoint = [this](const search::SearchState& state) {
        search::save_checkpoint(options_.checkpoint, key_, state);
      };
    }
    search::Selector selector(session.sampling(), region, goal_, options_, state_, hooks);
    selector.run();
    searched_ = true;

    if (state_.unreachable || (!plans_only_ && !state_.grown.empty()))
      diagnose(session, selector.ceiling(state_.unreachable));
    if (plans_only_ && !state_.certified) {
      order_plan(session, selector);
      return;
    }
    const search::ScoredDesign& best = *chosen();
    if (state_.certified) {
      last_estimate_ = session.reported_estimate(best, state_.certified_risk);
    } else {
      const double affordable =
          kLastEstimateCost / session.sampling().reported_cost(session.plan().point_count(best.design));
      last_estimate_ =
          session.evaluate(best.design, static_cast<std::int64_t>(std::clamp(affordable, 200.0, 20'000.0)));
    }
    for (const search::ScoredDesign& scored : selector.leave_each_out(best.design)) {
      result_.without_point.push_back(session.estimate(scored));
    }
  }

  void order_plan(const Session& session, search::Selector& selector) {
    const search::ScoredDesign& largest = state_.best.rbegin()->second;
    last_estimate_ = session.estimate(largest);
    std::vector<int> order = selector.rank(largest.design);
    std::ranges::reverse(order);
    plan_.emplace();
    for (const int index : order)
      std::ranges::copy(session.plan().point(largest.design, index), std::back_inserter(*plan_));
  }

  void tell_if_slow(Session& session) {
    if (options_.sampler == Sampler::kLowRank || options_.stop == StopRule::kPaper || session.device() != nullptr)
      return;
    const search::Sampling sampling = session.sampling();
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

  void diagnose(const Session& session, const search::Ceiling& ceiling) {
    const Task& task = plant_.problem().tasks[ceiling.task];
    result_.diagnosis = {session.estimate(ceiling.scored)};
    if (search::failure_rate(ceiling.scored) == 0) return;
    result_.diagnosis = {result_.diagnosis->estimate, task.name,         task.require[ceiling.constraint],
                         ceiling.first_step,          ceiling.last_step, ceiling.worst_step};
  }

  [[nodiscard]] bool waits_for_refit() const { return state_.unreachable && key_.kernels == "plausible"; }

  /// Null if the search was stopped before it had scored anything.
  [[nodiscard]] const search::ScoredDesign* chosen() const {
    const search::ScoredDesign* leading = state_.leading();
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
    const search::ScoredDesign* scored = chosen();
    if (scored == nullptr) return;
    result_.design = to_design(plant_, plan_.value_or(scored->design));
    // What is left is quick, and belongs to the result even of a run that was stopped.
    is_finishing_ = true;
    if (!last_estimate_) {
      last_estimate_ =
          state_.certified ? session.reported_estimate(*scored, state_.certified_risk) : session.estimate(*scored);
    }
    result_.certificate = *last_estimate_;
    session.comment_on(scored->design, result_.certificate, result_.run);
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
              "Under the model, all tasks succeed together with probability above {:.10g}, at {:.10g}% confidence.{}",
              result_.target, 100 * goal_.confidence,
              searched_ ? "" : " The time limit ended the search for fewer points."));
    } else if (!searched_) {
      conclude(Status::kLimit,
               "The time limit ran out before a design was certified. This is the best so far; --resume goes on from "
               "the checkpoint.");
    } else if (!state_.promising.empty()) {
      conclude(Status::kUncertified, fmt::format("The paper's rule was met on the {} samples that the search optimised "
                                                 "on. The design is not certified, and may be below the target.",
                                                 search::kPaperSamples));
    } else if (state_.unreachable) {
      conclude(
          Status::kUnreachable,
          fmt::format("The target of {:.10g} looks out of reach, and more points have "
                      "stopped helping.{} This is evidence, not proof. "
                      "{}Try a wider constraint, a better controller or less noise.",
                      result_.target, blame(),
                      waits_for_refit()
                          ? "Try measuring this design and selecting again, which can rule out the kernels that fail. "
                          : ""));
    } else {
      const bool is_hopeless = result_.diagnosis && result_.diagnosis->estimate.upper < result_.target;
      conclude(Status::kLimit, fmt::format("No design of at most design.max_points = {} was certified.{} Try more "
                                           "points, wider design.bounds or a higher --effort.",
                                           goal_.max_points, is_hopeless ? blame() : ""));
    }
  }

  const model::Plant& plant_;
  const model::Dataset& dataset_;
  const Options& given_;
  Options options_;
  backend::ProcessGroup& group_;
  DesignGoal goal_;
  bool plans_only_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  search::CheckpointKey key_;
  search::SearchState state_;
  std::optional<Session> session_;
  std::optional<model::Locations> plan_;
  std::optional<Estimate> last_estimate_;
  std::optional<Status> stopped_;
  bool searched_ = false;
  bool is_finishing_ = false;
  Selection result_;
};

}  // namespace

Selection select_design(const model::Plant& plant, const model::Dataset& dataset, const Options& options,
                        backend::ProcessGroup& group, Aim aim) {
  make_threads(options);
  return SelectionRun(plant, dataset, options, group, aim).run();
}

}  // namespace api

Selection select(const Problem& problem, const Options& options) {
  return api::on_all_ranks(options, [&](backend::ProcessGroup& group) {
    const model::Plant plant(problem);
    return api::select_design(plant, model::load_dataset(plant), options, group);
  });
}

}  // namespace dsml
