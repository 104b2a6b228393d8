#include "host/studies/session.hpp"

#include <fmt/format.h>

#include "host/backend/cuda/loader.hpp"
#include "host/backend/run_lists.hpp"
#include "host/certify/certificate.hpp"
#include "host/numeric/machine.hpp"
#include "host/sampling/overstatement.hpp"
#include "host/simulate/margins.hpp"
#include "host/studies/plant_checks.hpp"
#include "host/studies/rank_checks.hpp"

namespace dsml::engine {
namespace {

constexpr int kMaxThreads = 4096;
constexpr std::int64_t kMaxSamples = 1'000'000'000'000;
constexpr double kMaxEffort = 1000;
constexpr int kMaxWidth = 1024;
constexpr int kGpuWidth = 16;
/// A typical search, in the samples and the rounds of the certificate's sampler that would take as long.
constexpr double kSearchSamples = 10'000;
constexpr double kSearchRounds = 50;
/// Large requests go in parts, so that progress can be shown.
constexpr double kCostPerPart = 2e10;

Plan calibrated_plan(const Plant& plant, const Posterior& model, Dynamics dynamics, bool measures) {
  Plan plan = model.plan(plant, dynamics, measures);
  calibrate_margins(plan);
  return plan;
}

}  // namespace

numeric::Threads make_threads(const Options& options) {
  const auto require = [](bool holds, const char* option, const std::string& range) {
    if (!holds) throw InputError(option, "the value is out of range", "give " + range);
  };
  require(options.threads >= 0 && options.threads <= kMaxThreads, "--threads",
          fmt::format("1 to {}, or 0 for all cores", kMaxThreads));
  require(options.samples >= 1 && options.samples <= kMaxSamples, "--samples", fmt::format("1 to {}", kMaxSamples));
  require(options.effort > 0 && options.effort <= kMaxEffort, "--effort",
          fmt::format("more than 0 and at most {}", kMaxEffort));
  require(options.width >= 0 && options.width <= kMaxWidth, "--width",
          fmt::format("1 to {}, or 0 to leave it to the back end", kMaxWidth));
  require(options.time_limit.value_or(1) > 0, "--time-limit", "a positive number of seconds");
  require(options.device.value_or(0) >= 0, "--device", "the number of a GPU, from 0");
  require(options.batch >= 0, "--batch", "1 or more, or 0 for whole designs");
  const int ranks = options.communicator == nullptr ? 1 : options.communicator->local_size();
  return {options.threads > 0 ? options.threads : numeric::Allowance::of_this_process().threads(ranks),
          options.cancelled, ranks};
}

RunInfo host_run(const Options& options) {
  return {options.seed, {backend::name_of(options.backend), "cpu", "this command draws no samples"}};
}

Plan check_tasks(const Plant& plant, Dynamics dynamics, bool measures) {
  Processes priors;
  for (const int state : plant.gp_parts()) {
    priors.push_back(std::make_shared<Process>(Process{.kernel = Kernel::from(plant.gp(state))}));
  }
  return make_plan(plant, priors, plant.given_sensor_stds(), dynamics, measures);
}

SharedModel prepare_unchecked(const Plant& plant, const Options& options) {
  return prepare_model(plant, load_dataset(plant), options, Checking::kOff);
}

Session::Session(const Plant& plant, SharedModel model, const Options& options, backend::ProcessGroup& group, Use use,
                 Dynamics dynamics, bool measures)
    : plant_(plant),
      options_(options),
      group_(group),
      model_(std::move(model)),
      plan_(calibrated_plan(plant, *model_, dynamics, measures)),
      run_{options.seed, {}, model_->controller.warnings, model_->notes},
      cpu_(plan_, options.seed, make_threads(options)),
      device_(backend::choose_device(cpu_, options, backend::open_cuda_device, workload(use), run_)),
      shared_(device_ ? static_cast<backend::Backend&>(*device_) : cpu_, device_ != nullptr, group),
      width_(options.width) {
  require_same_work(group, plant, *model_, dynamics, options);
  if (!device_) tell_of_binding(group, options);
  backend::tell_of_fallbacks(group, run_);
  check_integration(plant, *model_, run_.warnings);
  if (group.any(device_ != nullptr) && width_ == 0) width_ = kGpuWidth;
  // Refuses now, and not after the search, a problem whose exact samples do not fit.
  if (options.sampler != Sampler::kLowRank) static_cast<void>(shared_.bytes_needed({{backend::Case{}}}));
}

std::optional<backend::Workload> Session::workload(Use use) {
  if (use == Use::kTiming) return std::nullopt;
  const Sampling local{cpu_, cpu_, options_.sampler, model_->kernels()};
  const backend::Basis empty{std::vector<backend::GpBasis>(plan_.gps.size())};
  const bool has_factor = plan_.sizes.draws_unknown && options_.sampler != Sampler::kLowRank;
  const double cost = local.sample_cost(0, has_factor ? nullptr : &empty);
  if (use == Use::kEvaluation) return {{static_cast<double>(options_.samples) / group_.size(), 1, cost}};
  const double certificate = typical_certificate_cost(make_target(plant_.goal(), local, options_.effort), local);
  return {{((certificate / local.reported_cost(0)) + kSearchSamples) / group_.size(), kSearchRounds, cost}};
}

Sampling Session::sampling() {
  if (!plan_.sizes.draws_unknown) return {shared_, cpu_, Sampler::kExact};
  return {shared_, cpu_, options_.sampler, model_->kernels(), std::max(1, width_)};
}

Estimate Session::estimate(const ScoredDesign& scored, std::optional<double> risk) const {
  return summarise(scored, plant_.problem().tasks, risk);
}

Estimate Session::safety_estimate(const ScoredDesign& scored, std::optional<double> risk) const {
  Estimate result = summarise(scored, plant_.runs_of(scored.design), risk);
  if (scored.design.empty()) result.probability = result.lower = 1;
  return result;
}

Estimate Session::summarise(const ScoredDesign& scored, const std::vector<Task>& tasks,
                            std::optional<double> risk) const {
  const backend::Tally& tally = scored.tally;
  const Problem& problem = plant_.problem();
  Estimate result{.probability = tally.probability(),
                  .confidence = problem.design.value_or(DesignGoal{}).confidence,
                  .samples = tally.samples(),
                  .successes = tally.successes(),
                  .diverged = tally.diverged(),
                  .abandoned = tally.abandoned(),
                  .sampler = scored.low_rank ? "lowrank" : "exact",
                  .kernels = plan_.sizes.draws_unknown ? model_->under : ""};
  result.lower = numeric::lower_bound(scored.share(), risk.value_or((1 - result.confidence) / 2));
  result.upper = numeric::upper_bound(scored.share(), risk.value_or((1 - result.confidence) / 2));
  int constraint = 0;
  for (const Task& task : tasks) {
    TaskOutcome outcome{task.name, tally.task_probability(static_cast<int>(result.tasks.size()))};
    for (int place = 0; place < std::ssize(task.require); ++place) {
      outcome.constraints.push_back(
          {task.require[place], tally.constraint_probability(constraint++), engine::window_of(task, place)});
    }
    result.tasks.push_back(std::move(outcome));
  }
  return result;
}

Estimate Session::reported_estimate(const ScoredDesign& scored, std::optional<double> risk) {
  Estimate result = estimate(scored, risk);
  if (!scored.low_rank) return result;
  result.lowrank_error = ReportedSamples(sampling(), scored.design, kernels::Stream::kEvaluation).lowrank_error();
  result.overstatement = worst_failure(1 - result.lower) - (1 - result.lower);
  result.lower -= result.overstatement;
  return result;
}

Assessment Session::evaluate(const Locations& design, std::int64_t samples) {
  const Sampling source = sampling();
  ReportedSamples drawn(source, design, kernels::Stream::kEvaluation);
  const auto& [tally, trials, safety] = drawn.outcome();
  // The same on every rank, whatever threads and devices each has.
  const double per_part = std::max(1024.0, kCostPerPart / source.reported_cost(plan_.size_of(design)));
  const std::int64_t part = std::max(samples / 20, static_cast<std::int64_t>(per_part) * group_.size()) /
                            trials.group_size * trials.group_size;
  while (trials.samples < samples) {
    drawn.extend_to(std::min(samples, trials.samples + part));
    if (options_.progress) {
      options_.progress(
          {fmt::format("{} of {} samples", trials.samples, samples), plan_.size_of(design), tally.probability()});
    }
  }
  Assessment result{reported_estimate({design, tally, source.choice == Sampler::kLowRank, trials.share().dependence})};
  if (plan_.has_runs()) result.safety = safety_estimate({design, tally.of_runs(), false, safety.share().dependence});
  return result;
}

void Session::comment_on(const Locations& design, const Estimate& estimate, RunInfo& run) {
  Locations measured = plan_.points_of(design);
  if (plan_.has_runs()) {
    for (const backend::NominalRun& nominal : backend::rehearse(plan_, design))
      std::ranges::copy(nominal.path, std::back_inserter(measured));
  }
  if (plan_.sizes.draws_unknown) tell_of_gaps(plant_, *model_, plan_, nominal_paths(cpu_), measured, run);
  check_measurements(plant_, *model_, measured, run.warnings);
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
