#include "host/studies/session.hpp"

#include <fmt/format.h>

#include <atomic>

#include "host/backend/cuda/loader.hpp"
#include "host/certify/reported_samples.hpp"
#include "host/sampling/overstatement.hpp"
#include "host/studies/plant_checks.hpp"
#include "host/studies/rank_checks.hpp"

namespace dsml::engine {
namespace {

constexpr int kGpuWidth = 16;
/// In which the solves of an MPC are counted.
constexpr std::int64_t kCountedSamples = 16;
/// A typical search, in the samples and the rounds of the certificate's sampler that would take as long.
constexpr double kSearchSamples = 10'000;
constexpr double kSearchRounds = 50;
/// Of one core, which are worth a notice.
constexpr double kLongCertificateMinutes = 2;

}  // namespace

std::string blame_solves(const Estimate& estimate) {
  if (!estimate.mpc || estimate.mpc->unconverged == 0) return "";
  return fmt::format("The MPC stopped short of its best plan in {} of the {} solves that were counted.",
                     estimate.mpc->unconverged, estimate.mpc->solves);
}

RunInfo host_run(const Options& options, const Posterior* posterior) {
  const BackendChoice cpu{backend::name_of(options.backend), "cpu", "this command draws no samples"};
  return posterior == nullptr ? RunInfo{options.seed, cpu}
                              : RunInfo{options.seed, cpu, posterior->controller.warnings, posterior->notes};
}

Session::Session(const Plant& plant, SharedPosterior posterior, const Options& options, ProcessGroup& group, Use use,
                 Dynamics dynamics, bool measures)
    : plant_(plant),
      options_(options),
      group_(group),
      posterior_(std::move(posterior)),
      plan_(with_calibrated_margins(posterior_->plan(plant, dynamics, measures))),
      run_(host_run(options, posterior_.get())),
      simulator_(plan_, options.seed, make_threads(options)),
      device_(backend::choose_device(simulator_, options, backend::open_cuda_device, workload(use), run_)),
      shared_(device_ ? static_cast<backend::Backend&>(*device_) : simulator_, device_ != nullptr, group),
      width_(options.width) {
  require_same_work(group, plant, *posterior_, dynamics, options);
  if (!device_) tell_of_binding(group, options);
  backend::tell_of_fallbacks(group, run_);
  check_integration(plant, *posterior_, run_.warnings);
  if (group.any(device_ != nullptr)) {
    if (width_ == 0) width_ = kGpuWidth;
    const std::string identity = device_ ? device_->properties().identity : "none";
    const auto sharers = static_cast<int>(std::ranges::count(group.gather(identity), identity));
    if (device_) device_->share_among(std::max(1, sharers));
  }
  // Refuses now, and not after the search, a problem whose exact samples do not fit.
  if (options.sampler != Sampler::kLowRank) static_cast<void>(shared_.bytes_needed({{backend::Case{}}}));
}

std::optional<backend::Workload> Session::workload(Use use) {
  if (use == Use::kTiming) return std::nullopt;
  const Sampling local{simulator_, simulator_, options_.sampler, posterior_->plants};
  const backend::Basis empty{std::vector<backend::GpBasis>(plan_.gps.size())};
  const bool has_factor = plan_.sizes.draws_unknown && options_.sampler != Sampler::kLowRank;
  const double cost = local.sample_cost({}, has_factor ? nullptr : &empty);
  if (use == Use::kEvaluation) return {{static_cast<double>(options_.samples) / group_.size(), 1, cost}};
  const double certificate = typical_certificate_cost(make_target(plant_.goal(), local, options_.effort), local);
  return {{((certificate / local.reported_cost({})) + kSearchSamples) / group_.size(), kSearchRounds, cost}};
}

Sampling Session::sampling() {
  const double delta = plant_.problem().design.value_or(DesignGoal{.delta = kUsualDelta}).delta;
  const bool draws = plan_.sizes.draws_unknown;
  return {shared_,
          simulator_,
          draws ? options_.sampler : Sampler::kExact,
          draws ? posterior_->plants : Ensemble{},
          draws ? std::max(1, width_) : 1,
          group_.size(),
          Question::kSuccess,
          {delta, plant_.problem().design ? Menu(plant_).risk().value_or(delta) : delta},
          !device_ && group_.size() == 1,
          1e6 * options_.pool_memory};
}

Estimate Session::estimate(const ScoredDesign& scored, Question question, std::optional<double> risk) const {
  const backend::Tally& tally = scored.tally;
  const Problem& problem = plant_.problem();
  Estimate result{.probability = tally.probability(),
                  .confidence = problem.design.value_or(DesignGoal{}).confidence,
                  .samples = tally.samples(),
                  .successes = tally.successes(),
                  .diverged = tally.diverged(),
                  .abandoned = tally.abandoned(),
                  .sampler = scored.low_rank ? "lowrank" : "exact",
                  .kernels = plan_.sizes.draws_unknown ? name_of(posterior_->kernels) : ""};
  result.lower = numeric::lower_bound(scored.share(), risk.value_or((1 - result.confidence) / 2));
  result.upper = numeric::upper_bound(scored.share(), risk.value_or((1 - result.confidence) / 2));
  int constraint = 0;
  for (const Task& task : question == Question::kSuccess ? problem.tasks : Menu(plant_).tasks_of(scored.design)) {
    TaskOutcome outcome{task.name, tally.task_probability(static_cast<int>(result.tasks.size()))};
    for (int place = 0; place < std::ssize(task.require); ++place) {
      ConstraintOutcome& own = outcome.constraints.emplace_back(
          ConstraintOutcome{task.require[place], tally.constraint_probability(constraint), window_of(task, place)});
      if (constraint < std::ssize(scored.margins) && kernels::is_tame(scored.margins[constraint]))
        own.margin = scored.margins[constraint];
      ++constraint;
    }
    result.tasks.push_back(std::move(outcome));
  }
  return result;
}

SolveCount Session::count_solves(const ScoredDesign& scored) {
  std::atomic<std::int64_t> solves = 0;
  std::atomic<std::int64_t> unconverged = 0;
  ReportedSamples(sampling(), scored.design, kernels::Stream::kEvaluation)
      .trace(0, std::min(kCountedSamples, scored.tally.samples()), [&](std::int64_t /*sample*/, const Trace& trace) {
        for (const Rollout& rollout : trace.all()) {
          for (int step = 0; rollout.task().mpc.steps > 0 && step < rollout.last_step(); ++step) {
            ++solves;
            unconverged += rollout.has_converged(step) ? 0 : 1;
          }
        }
      });
  return {solves, unconverged};
}

Estimates Session::estimates(const Assessment& assessment) {
  const auto level = [&](const Verdict& verdict) {
    return assessment.success.certified ? std::optional(verdict.risk) : std::nullopt;
  };
  const ScoredDesign& scored = assessment.success.scored;
  Estimates found{estimate(scored, Question::kSuccess, level(assessment.success))};
  if (Estimate& success = found.success; scored.low_rank && (scored.is_reported || assessment.success.certified)) {
    success.lowrank_error = ReportedSamples(sampling(), scored.design, kernels::Stream::kEvaluation).lowrank_error();
    success.overstatement = worst_failure(1 - success.lower) - (1 - success.lower);
    success.lower -= success.overstatement;
  }
  if (plan_.sizes.has_mpc) found.success.mpc = count_solves(scored);
  if (!Menu(plant_).risk()) return found;
  const Verdict safety = assessment.safety.value_or(
      Verdict{false,
              {scored.design, scored.tally.about(Question::kSafety), false, scored.dependence},
              assessment.success.risk});
  Estimate& of_runs = found.safety.emplace(estimate(safety.scored, Question::kSafety, level(safety)));
  if (scored.design.empty()) of_runs.probability = of_runs.lower = 1;
  return found;
}

void Session::tell_if_slow(RunInfo& run) {
  if (options_.sampler == Sampler::kLowRank || options_.stop == StopRule::kPaper || device_) return;
  const double minutes = typical_certificate_cost(make_target(plant_.goal(), sampling(), options_.effort), sampling()) /
                         (60 * backend::kCoreSpeed);
  if (minutes < kLongCertificateMinutes) return;
  run.notes.push_back(
      fmt::format("an exact certificate for {} steps at delta = {:.10g} takes roughly {:.0f} minutes of one core. "
                  "Where g is smooth, --sampler lowrank is much faster, and its bound allows for its error",
                  plan_.draw_count(), plant_.goal().delta, minutes));
  if (options_.notice) options_.notice(run.notes.back());
}

void Session::comment_on(const Design& design, const Estimate& estimate, RunInfo& run) {
  const Locations measured = simulator_.measured_by(design);
  if (plan_.sizes.draws_unknown) posterior_->tell_of_gaps(plant_, plan_, simulator_.nominal_paths(), measured, run);

  if (const std::string solves = blame_solves(estimate); !solves.empty()) {
    const bool falls_short = estimate.probability < 1 - sampling().allowed[0];
    std::vector<std::string>& remarks = falls_short ? run.warnings : run.notes;
    remarks.insert(remarks.begin(),
                   solves + (falls_short ? " Try: more mpc.iterations, or smoother costs."
                                         : " The figures are for the controller as it is, with those solves."));
  }
  if (estimate.diverged > 0) {
    run.warnings.push_back(fmt::format(
        "{} of {} samples diverged or gave a value that is not finite, and count as failures.{} "
        "Try: `dsml evaluate --replay K` shows one sample step by step.",
        estimate.diverged, estimate.samples,
        plan_.sizes.has_mpc ? " That includes an MPC whose prediction, costs or slopes were not finite." : ""));
  }
  if (estimate.abandoned > 0) {
    run.warnings.push_back(fmt::format(
        "{} of {} low-rank samples strayed too far from the basis, and count as failures. Try: --sampler exact.",
        estimate.abandoned, estimate.samples));
  }
}

}  // namespace dsml::engine
