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

class SelectionRun {
 public:
  SelectionRun(const model::Plant& plant, const model::Dataset& dataset, const Options& options,
               backend::ProcessGroup& group)
      : plant_(plant), dataset_(dataset), given_(options), options_(options), group_(group), goal_(plant.goal()) {
    options_.cancelled = [this] { return (given_.cancelled && given_.cancelled()) || has_used(1); };
    result_.run = host_run(options);
    result_.target = 1 - goal_.delta;
    result_.design.features = plant.coordinates();
    result_.certificate.confidence = goal_.confidence;
  }

  Selection run() {
    // Mistakes in the tasks, the region and the checkpoint show before a long fit.
    const model::Plan outline = check_tasks(plant_);
    search::Region region(plant_, outline.coordinate_scales);
    fingerprint_ = search::fingerprint(plant_, dataset_, region, options_);
    const bool resumes = options_.resume && std::filesystem::exists(options_.checkpoint);
    if (resumes) state_ = search::load_checkpoint(options_.checkpoint, fingerprint_, outline);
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
    const fitting::FittedModel fitted =
        fitting::fit_model(plant_, dataset_, options_.seed, make_threads(options_), fitting::Checking::kOn);
    result_.model = fitted.states;
    Session& session = session_.emplace(plant_, fitted, options_, group_);
    region.rescale(plant_, session.plan().coordinate_scales);
    result_.run = session.run();
    result_.run.notes.insert(result_.run.notes.end(), region.notes().begin(), region.notes().end());

    search::SelectorHooks hooks{options_.progress};
    if (options_.time_limit) hooks.hurried = [this] { return group_.any(has_used(kHurryShare)); };
    if (!options_.checkpoint.empty() && group_.rank() == 0) {
      hooks.checkpoint = [this](const search::SearchState& state) {
        search::save_checkpoint(options_.checkpoint, fingerprint_, state);
      };
    }
    search::Selector selector(session.backend(), session.cpu(), region, goal_, options_, state_, hooks);
    selector.run();
    searched_ = true;

    const model::Locations design = chosen()->design;
    if (!state_.certified) {
      const double affordable =
          kLastEstimateCost / search::sample_cost(session.plan(), session.plan().point_count(design));
      last_estimate_ = session.evaluate(design, static_cast<std::int64_t>(std::clamp(affordable, 200.0, 20'000.0)));
    } else if (state_.certified->low_rank) {
      lowrank_error_ = lowrank::measure_error(session.cpu(), design, lowrank::build_basis(session.cpu(), design, {}));
    }
    if (!state_.grown.empty()) diagnose(session, selector.ceiling(state_.unreachable));
    for (const search::ScoredDesign& scored : selector.leave_each_out(design)) {
      result_.without_point.push_back(session.estimate(scored.tally, scored.low_rank));
    }
  }

  void diagnose(const Session& session, const search::Ceiling& ceiling) {
    const Task& task = plant_.problem().tasks[ceiling.task];
    result_.diagnosis = {session.estimate(ceiling.tally, true)};
    if (ceiling.tally.successes() == ceiling.tally.samples()) return;
    result_.diagnosis = {result_.diagnosis->estimate, task.name,         task.require[ceiling.constraint],
                         ceiling.first_step,          ceiling.last_step, ceiling.worst_step};
  }

  /// Null if the search was stopped before it had scored anything.
  [[nodiscard]] const search::ScoredDesign* chosen() const {
    if (state_.certified) return &*state_.certified;
    if (!state_.promising.empty()) return &state_.best.at(state_.promising.back());
    const search::ScoredDesign* best = nullptr;
    for (const auto& [count, scored] : state_.best) {
      if (best == nullptr || search::is_better(scored, *best)) best = &scored;
    }
    return best;
  }

  void describe_designs(const Session& session) {
    for (const auto& [count, scored] : state_.best) {
      result_.history.push_back({count, session.estimate(scored.tally, scored.low_rank)});
    }
    const search::ScoredDesign* scored = chosen();
    if (scored == nullptr) return;
    result_.design = to_design(plant_, scored->design);
    result_.certificate = last_estimate_.value_or(session.estimate(
        scored->tally, scored->low_rank, state_.certified ? std::optional(state_.certified_risk) : std::nullopt));
    if (lowrank_error_) result_.certificate.lowrank_error = lowrank_error_;
    warn_about(result_.certificate, result_.run);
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
      conclude(Status::kUnreachable, fmt::format("The target of {:.10g} looks out of reach, and more points have "
                                                 "stopped helping.{} This is evidence, not proof. "
                                                 "Try a wider constraint, a better controller or less noise.",
                                                 result_.target, blame()));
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
  const DesignGoal& goal_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::string fingerprint_;
  search::SearchState state_;
  std::optional<Session> session_;
  std::optional<Estimate> last_estimate_;
  std::optional<VarianceError> lowrank_error_;
  std::optional<Status> stopped_;
  bool searched_ = false;
  Selection result_;
};

}  // namespace

Selection select_design(const model::Plant& plant, const model::Dataset& dataset, const Options& options,
                        backend::ProcessGroup& group) {
  make_threads(options);
  return SelectionRun(plant, dataset, options, group).run();
}

}  // namespace api

Selection select(const Problem& problem, const Options& options) {
  return api::on_all_ranks(options, [&](backend::ProcessGroup& group) {
    const model::Plant plant(problem);
    return api::select_design(plant, model::load_dataset(plant), options, group);
  });
}

}  // namespace dsml
