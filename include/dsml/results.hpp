// What the engine's functions return.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "dsml/problem.hpp"

namespace dsml {

namespace engine {
struct Posterior;
}  // namespace engine

namespace api {
/// The work behind a result's model, kept so that its report and its replay need not repeat it.
using PreparedModel = engine::Posterior;
}  // namespace api

struct BackendChoice {
  std::string requested;
  std::string used;
  std::string reason;
  std::string device{};  ///< the name of the GPU in use
};

struct RunInfo {
  std::uint64_t seed = 0;
  BackendChoice backend{};
  std::vector<std::string> warnings{};  ///< reasons to doubt the result, each with what to try
  std::vector<std::string> notes{};     ///< such as rows that were dropped
};

struct KernelScore {
  std::string kernel;
  double nlml = 0;
  int parameters = 0;
  double score = 0;  ///< nlml plus the penalty for size; lower is better
};

struct Residual {
  std::string where;  ///< file and line
  double deviations = 0;
};

/// Each row is predicted from all the others.
struct ModelChecks {
  double coverage = 0;  ///< of the 95% intervals
  std::vector<Residual> worst{};
  std::optional<double> autocorrelation{};  ///< at lag 1, if the data has consecutive steps
};

/// A neglected variance over the noise variance.
struct VarianceError {
  double mean = 0;
  double largest = 0;
};

/// How the kernels that the data allows were found, and what a controller should make of them.
struct PlausibleModel {
  Gp controller{};  ///< can learn any of them
  double noise_std = 0;
  int chains = 0;
  double r_hat = 1;  ///< how far the chains disagree; 1 if not at all
};

/// The posterior's mode, and its central 95%. For one that each run has anew, those of the prior.
struct ParameterEstimate {
  std::string name;
  double estimate = 0;
  double lower = 0;
  double upper = 0;
};

/// A hidden state along the logs, one after another, as the readings up to each step have it.
struct HiddenPath {
  std::string name;
  std::vector<double> steps{};
  std::vector<double> mean{};
  // Its central 95%.
  std::vector<double> lower{};
  std::vector<double> upper{};
};

/// Of a state, an unknown or an output.
struct StateModel {
  std::string name;
  std::string known{};
  std::optional<std::string> truth{};
  std::optional<Gp> gp{};  ///< with every value filled in: the controller's, but from `fit` the most likely
  double noise_std = 0;
  double nlml = 0;  ///< negative log marginal likelihood
  int rows = 0;
  bool fitted = false;
  std::vector<KernelScore> ranking{};  ///< of kernel = "auto", best first
  std::optional<ModelChecks> checks{};
  int inducing_points = 0;  ///< that stand for a large log; 0 if every row is used as it is
  VarianceError inducing_error{};
  std::optional<PlausibleModel> plausible{};
  std::string rate{};
  double sensor_std = 0;
  std::optional<double> period{};
  bool is_unknown = false;
  bool is_output = false;  ///< `known` then has its value
  bool is_hidden = false;
  bool is_held = true;
};

/// Another model, which the logs clearly prefer or which integrates more finely.
struct Doubt {
  std::string change;                   ///< what to do to the problem, in a sentence
  double nats = 0;                      ///< its lead, after a penalty for what it adds; 0 for finer steps
  std::optional<double> probability{};  ///< that the tasks succeed on it, where that was tried
  bool is_decisive = false;             ///< the tasks or the runs fail on it
  std::shared_ptr<const Problem> mended{};
};

struct Inspection {
  RunInfo run{};
  std::vector<std::string> states{};
  std::vector<std::string> inputs{};
  std::vector<std::string> features{};
  std::vector<std::string> tasks{};
  std::vector<std::string> to_fit{};  ///< the states whose model is not given in full
  int rows = 0;
  std::vector<std::string> unknowns{};
  std::vector<std::string> experiments{};
  std::vector<std::string> parameters{};
  std::vector<std::string> outputs{};
};

/// Of predictions of a logged state. Both are NaN where there were none.
struct Score {
  double rmse = 0;
  double coverage = 0;  ///< of the 95% band, noise included
};

struct Scores {
  Score one_step{};
  Score free_run{};  ///< with the logged inputs replayed from the start of each run
};

/// One state over the free runs, step by step, with NaN between two runs.
struct FreeRun {
  std::vector<double> logged{};
  std::vector<double> predicted{};
  std::vector<double> lower{};
  std::vector<double> upper{};
  std::vector<double> linear{};
};

struct StateValidation {
  std::string name;
  int rows = 0;
  Scores model{};
  std::optional<Scores> linear{};  ///< of a linear model, fitted to the same data by least squares
  FreeRun free_run{};
};

struct Fit {
  RunInfo run{};
  std::vector<StateModel> states{};
  std::vector<ParameterEstimate> parameters{};
  std::vector<HiddenPath> hidden{};
  std::vector<Doubt> doubts{};             ///< the leading one first
  std::vector<StateValidation> holdout{};  ///< the scores on data.holdout
};

struct StatePrediction {
  std::string name;
  std::vector<double> mean{};
  std::vector<double> std{};  ///< of g, without noise
  // The central 95% of g, over the plausible kernels. `mean` and `std` are the controller's.
  std::vector<double> lower{};
  std::vector<double> upper{};
};

struct Prediction {
  RunInfo run{};
  Design at{};
  std::vector<StatePrediction> states{};  ///< those with a GP
  std::string kernels{};                  ///< as in Estimate
};

struct Validation {
  RunInfo run{};
  std::vector<std::string> logs{};
  std::vector<StateValidation> states{};  ///< those that the logs have
  std::string kernels{};                  ///< as in Estimate
  std::vector<ParameterEstimate> parameters{};
  std::vector<HiddenPath> hidden{};
  std::vector<Doubt> doubts{};
};

struct ConstraintOutcome {
  std::string text;
  double probability = 0;
  Window window{};
  /// The room that all but a share delta of the samples leave, or of runs all but design.risk. It is negative where
  /// more break the constraint, and absent where more diverge or the samples were the search's.
  std::optional<double> margin{};
};

struct TaskOutcome {
  std::string name;
  double probability = 0;
  std::vector<ConstraintOutcome> constraints{};
};

/// Of an MPC, in the first few samples.
struct SolveCount {
  std::int64_t solves = 0;
  std::int64_t unconverged = 0;  ///< that ran out of iterations, or found no way on
};

/// The probability that all tasks succeed together.
struct Estimate {
  double probability = 0;
  double lower = 0;
  double upper = 1;
  double confidence = 0;
  std::int64_t samples = 0;
  std::int64_t successes = 0;
  std::int64_t diverged = 0;   ///< samples with a value that was not finite
  std::int64_t abandoned = 0;  ///< low-rank samples that strayed too far to go on; they count as failures
  std::string sampler{};
  std::optional<VarianceError> lowrank_error{};
  std::vector<TaskOutcome> tasks{};
  std::string kernels{};  ///< what it is under: "given", "fitted" or "plausible"; empty on the true plant
  /// The most by which the low-rank sampler can have overstated success. `lower` allows for it.
  double overstatement = 0;
  std::optional<SolveCount> mpc{};
};

struct Evaluation {
  RunInfo run{};
  bool on_truth = false;  ///< from `simulate`; else the probability is under the model
  std::optional<double> target{};
  Design design{};
  Estimate estimate{};
  std::vector<StateModel> model{};
  std::shared_ptr<const api::PreparedModel> prepared{};
  double cost = 0;
  std::optional<Estimate> safety{};  ///< that all runs keep their `require`; its `tasks` are the runs
  std::vector<ParameterEstimate> parameters{};
};

struct TaskRollout {
  std::int64_t sample = 0;
  std::string task{};
  bool succeeded = false;
  std::vector<std::string> constraints{};
  /// For each step from 0: Rollouts::variables, then each constraint's left side minus its right
  /// side, signed so that it holds at <= 0. NaN where a constraint is not checked.
  std::vector<std::vector<double>> steps{};
  std::map<int, Window> windows{};
  std::vector<std::vector<double>> readings{};  ///< for each step, what the controller was given of Rollouts::sensors
};

struct Rollouts {
  RunInfo run{};
  std::vector<std::string> variables{};  ///< the states, then the inputs
  std::vector<TaskRollout> rollouts{};
  std::vector<std::string> sensors{};           ///< the states that are not hidden, then the outputs
  std::vector<std::filesystem::path> inputs{};  ///< the problem's files, which write_rollouts never replaces
};

enum class Status : std::uint8_t {
  kCertified,
  kUnreachable,
  kLimit,
  kInterrupted,
  kUncertified,  ///< StopRule::kPaper was met
  kDoubtful,     ///< the design passes under the model as written, and fails under one of the doubts
};

/// What to do with a result.
enum class Next : std::uint8_t {
  kMeasure,  ///< carry out the worksheet, and select again
  kChange,   ///< the model, the controller or the limits
  kDeploy,
};

struct HistoryEntry {
  int n = 0;
  Estimate estimate{};
  bool is_biased = false;  ///< it is the search's own quick estimate, which tends to be too high
};

/// What the tasks reach when the controller knows g, and what fails most then.
struct Diagnosis {
  Estimate estimate{};
  std::string task{};
  std::string constraint{};
  int first_step = 0;
  int last_step = 0;
  int worst_step = 0;
};

struct Selection {
  RunInfo run{};
  Status status = Status::kLimit;
  std::string reason{};  ///< the status, in a sentence
  double target = 0;
  Design design{};
  Estimate certificate{};               ///< a certificate only if the status is kCertified
  std::vector<HistoryEntry> history{};  ///< the best design found at each N that was tried
  std::vector<Estimate> without_point{};
  std::optional<Diagnosis> diagnosis{};
  std::vector<StateModel> model{};
  std::shared_ptr<const api::PreparedModel> prepared{};
  double cost = 0;
  std::optional<Estimate> safety{};  ///< as in Evaluation, and a certificate if the other is
  std::optional<double> risk{};      ///< that the runs may take
  std::vector<ParameterEstimate> parameters{};
  std::vector<HiddenPath> hidden{};
  std::vector<Doubt> doubts{};
  Next next = Next::kChange;
  std::vector<StateValidation> holdout{};
};

struct MethodResult {
  std::string name;
  std::optional<int> n{};  ///< empty if it was not certified within design.max_points
  Design design{};
  Estimate certificate{};
  double cost = 0;  ///< of `design`, certified or not
  std::optional<Estimate> safety{};
};

struct Comparison {
  RunInfo run{};
  double target = 0;
  int max_points = 0;
  std::vector<MethodResult> methods{};
};

struct CampaignRound {
  int planned = 0;
  int measured = 0;
  double probability = 0;  ///< of the planned design, under that round's model
  std::vector<std::string> kernels{};
};

struct Campaign {
  RunInfo run{};
  Status status = Status::kLimit;
  std::string reason{};
  Design measured{};
  std::vector<CampaignRound> rounds{};
  Estimate certificate{};  ///< of the last round
  Estimate simulated{};    ///< on `truth`, with the last model
  std::vector<StateModel> model{};
  double cost = 0;
  int unsafe_runs = 0;  ///< that broke their `require` on `truth`
  std::vector<ParameterEstimate> parameters{};
  std::vector<Doubt> doubts{};  ///< of the last round
  Next next = Next::kChange;
  std::vector<std::string> mends{};           ///< that it took
  std::vector<std::filesystem::path> logs{};  ///< that it wrote
};

struct Timing {
  std::string backend;
  std::string hardware;
  std::string sampler;
  bool gradient = false;
  double samples_per_second = 0;
  std::optional<double> gflops{};  ///< on the nominal count; the exact sampler only
  std::int64_t memory_bytes = 0;
  /// Of the rate at which a GPU's memory could supply the samples' own factors; the exact sampler only.
  std::optional<double> roofline_share{};
};

/// A whole `select`, with its fit and the start of the back end.
struct SelectTiming {
  std::string backend;
  double seconds = 0;
  Status status = Status::kLimit;
  int points = 0;
};

struct Benchmark {
  RunInfo run{};
  double flops_per_sample = 0;
  std::vector<Timing> timings{};
  std::vector<SelectTiming> selections{};  ///< only where there is a GPU, and the problem has a design goal
};

struct SelfCheck {
  std::string name;
  std::string outcome;  ///< "passed", "failed" or "skipped"
  std::string detail;
};

struct SelfTest {
  RunInfo run{};
  bool passed = true;
  std::vector<SelfCheck> checks{};
};

}  // namespace dsml
