// Results as JSON. Scripts depend on these names: add fields, and never rename or remove one.
#include <nlohmann/json.hpp>

#include "dsml/dsml.hpp"
#include "host/report/wording.hpp"

namespace dsml {
namespace {

using Json = nlohmann::ordered_json;

constexpr int kFormat = 1;

template <class T>
Json or_null(const std::optional<T>& value) {
  return value ? Json(*value) : Json();
}

template <class T, class Encode>
Json list(const std::vector<T>& values, const Encode& encode) {
  Json array = Json::array();
  for (const T& value : values) array.push_back(encode(value));
  return array;
}

std::string finish(const RunInfo& run, const Json& body) {
  Json document = {
      {"format", kFormat},
      {"version", version()},
      {"seed", run.seed},
      {"backend", {{"requested", run.backend.requested}, {"used", run.backend.used}, {"reason", run.backend.reason}}}};
  if (!run.backend.device.empty()) document["backend"]["device"] = run.backend.device;
  document.update(body);
  document["warnings"] = run.warnings;
  document["notes"] = run.notes;
  return document.dump(2, ' ', false, Json::error_handler_t::replace) + "\n";
}

Json encode_paths(const std::vector<std::filesystem::path>& paths) {
  return list(paths, [](const std::filesystem::path& path) { return path.string(); });
}

Json encode_error(const VarianceError& error) { return {{"mean", error.mean}, {"largest", error.largest}}; }

Json encode_points(const Design& design) {
  Json array = Json::array();
  for (const std::vector<double>& point : design.points) {
    Json object = Json::object();
    for (const auto& [header, cells] : report::label_columns(design)) object[header] = cells[array.size()];
    for (std::size_t column = 0; column < point.size(); ++column) {
      if (!std::isnan(point[column])) object[design.features[column]] = point[column];
    }
    array.push_back(object);
  }
  return array;
}

Json encode_other_columns(const Design& design) {
  return list(design.other_cells, [&](const std::vector<std::string>& cells) {
    Json object = Json::object();
    for (std::size_t column = 0; column < cells.size(); ++column) object[design.other_columns[column]] = cells[column];
    return object;
  });
}

Json encode_task(const TaskOutcome& task) {
  const auto encode = [](const ConstraintOutcome& constraint) {
    Json object = {
        {"require", constraint.text}, {"probability", constraint.probability}, {"margin", or_null(constraint.margin)}};
    if (constraint.window.from) object["from"] = *constraint.window.from;
    if (constraint.window.to) object["to"] = *constraint.window.to;
    return object;
  };
  return {{"name", task.name}, {"probability", task.probability}, {"constraints", list(task.constraints, encode)}};
}

Json encode_brief(const Estimate& estimate) {
  return {{"probability", estimate.probability},
          {"lower", estimate.lower},
          {"upper", estimate.upper},
          {"samples", estimate.samples},
          {"sampler", estimate.sampler},
          {"kernels", estimate.kernels.empty() ? Json() : Json(estimate.kernels)}};
}

Json encode_estimate(const Estimate& estimate) {
  Json object = encode_brief(estimate);
  object.update({{"confidence", estimate.confidence},
                 {"successes", estimate.successes},
                 {"diverged", estimate.diverged},
                 {"abandoned", estimate.abandoned}});
  if (estimate.samples > 0)
    object["assumption"] = estimate.sampler == "rig" ? "This is on the rig." : report::assumption(estimate.kernels);
  if (estimate.lowrank_error) {
    object["lowrank_error"] = encode_error(*estimate.lowrank_error);
    object["overstatement"] = estimate.overstatement;
  }
  if (estimate.mpc) object["mpc"] = {{"solves", estimate.mpc->solves}, {"unconverged", estimate.mpc->unconverged}};
  object["tasks"] = list(estimate.tasks, encode_task);
  return object;
}

Json encode_safety(const std::optional<Estimate>& safety) { return safety ? encode_estimate(*safety) : Json(); }

Json encode_term(const KernelTerm& term) {
  Json object = {{"features", term.features},
                 {"kernel", term.kernel},
                 {"lengthscales", term.lengthscales},
                 {"signal_std", or_null(term.signal_std)}};
  if (term.kernel == "constant") object.erase("lengthscales");
  if (!term.times.empty()) object["times"] = term.times;
  if (term.alpha) object["alpha"] = *term.alpha;
  if (!term.periods.empty()) object["periods"] = term.periods;
  if (!term.centres.empty()) object["centres"] = term.centres;
  return object;
}

/// In the form of the problem file's `gp` key.
Json encode_gp(const Gp& gp) {
  if (gp.terms.size() == 1 && gp.terms[0].features == gp.features) return encode_term(gp.terms[0]);
  return {{"features", gp.features}, {"terms", list(gp.terms, encode_term)}};
}

Json encode_state(const StateModel& state) {
  Json object = {{"name", state.name},           {"gp", state.gp ? encode_gp(*state.gp) : Json()},
                 {"noise_std", state.noise_std}, {"nlml", state.nlml},
                 {"rows", state.rows},           {"fitted", state.fitted}};
  object.update({{"sensor_std", state.sensor_std},
                 {"unknown", state.is_unknown},
                 {"hidden", state.is_hidden},
                 {"output", state.is_output}});
  object["ranking"] = list(state.ranking, [](const KernelScore& entry) {
    return Json{
        {"kernel", entry.kernel}, {"nlml", entry.nlml}, {"parameters", entry.parameters}, {"score", entry.score}};
  });
  if (state.checks) {
    const auto encode = [](const Residual& residual) {
      return Json{{"where", residual.where}, {"deviations", residual.deviations}};
    };
    object["checks"] = {{"coverage", state.checks->coverage},
                        {"worst", list(state.checks->worst, encode)},
                        {"autocorrelation", or_null(state.checks->autocorrelation)}};
  }
  if (state.plausible) {
    object["plausible"] = {{"controller", encode_gp(state.plausible->controller)},
                           {"noise_std", state.plausible->noise_std},
                           {"chains", state.plausible->chains},
                           {"r_hat", state.plausible->r_hat}};
  }
  if (state.inducing_points > 0) {
    object["inducing"] = {{"points", state.inducing_points}, {"error", encode_error(state.inducing_error)}};
  }
  return object;
}

Json encode_parameter(const ParameterEstimate& own) {
  return {{"name", own.name}, {"estimate", own.estimate}, {"lower", own.lower}, {"upper", own.upper}};
}

Json encode_path(const HiddenPath& path) {
  return {
      {"name", path.name}, {"steps", path.steps}, {"mean", path.mean}, {"lower", path.lower}, {"upper", path.upper}};
}

Json encode_doubt(const Doubt& doubt) {
  return {{"change", doubt.change},
          {"nats", doubt.nats},
          {"probability", or_null(doubt.probability)},
          {"decisive", doubt.is_decisive}};
}

Json encode_scores(const Scores& scores) {
  return {{"rmse", scores.one_step.rmse},
          {"coverage", scores.one_step.coverage},
          {"free_run", {{"rmse", scores.free_run.rmse}, {"coverage", scores.free_run.coverage}}}};
}

Json encode_validation(const StateValidation& state) {
  Json object = {{"name", state.name}, {"rows", state.rows}};
  object.update(encode_scores(state.model));
  object["linear"] = state.linear ? encode_scores(*state.linear) : Json();
  return object;
}

Json encode_diagnosis(const Diagnosis& diagnosis) {
  Json object = {{"known_g", encode_estimate(diagnosis.estimate)}};
  if (diagnosis.task.empty()) return object;
  object.update({{"task", diagnosis.task},
                 {"constraint", diagnosis.constraint},
                 {"first_step", diagnosis.first_step},
                 {"last_step", diagnosis.last_step},
                 {"worst_step", diagnosis.worst_step}});
  return object;
}

}  // namespace

std::string to_json(const Inspection& result) {
  return finish(result.run, {{"valid", true},
                             {"states", result.states},
                             {"inputs", result.inputs},
                             {"unknowns", result.unknowns},
                             {"features", result.features},
                             {"tasks", result.tasks},
                             {"experiments", result.experiments},
                             {"rows", result.rows},
                             {"to_fit", result.to_fit},
                             {"parameters", result.parameters},
                             {"outputs", result.outputs}});
}

std::string to_json(const Fit& result) {
  return finish(result.run, {{"states", list(result.states, encode_state)},
                             {"doubts", list(result.doubts, encode_doubt)},
                             {"holdout", list(result.holdout, encode_validation)},
                             {"parameters", list(result.parameters, encode_parameter)},
                             {"hidden", list(result.hidden, encode_path)}});
}

std::string to_json(const Prediction& result) {
  const auto encode = [](const StatePrediction& state) {
    return Json{
        {"name", state.name}, {"mean", state.mean}, {"std", state.std}, {"lower", state.lower}, {"upper", state.upper}};
  };
  return finish(result.run, {{"kernels", result.kernels}, {"states", list(result.states, encode)}});
}

std::string to_json(const Validation& result) {
  return finish(result.run, {{"kernels", result.kernels},
                             {"logs", result.logs},
                             {"states", list(result.states, encode_validation)},
                             {"doubts", list(result.doubts, encode_doubt)},
                             {"parameters", list(result.parameters, encode_parameter)},
                             {"hidden", list(result.hidden, encode_path)}});
}

std::string to_json(const Evaluation& result) {
  Json body = {{"under", result.on_truth ? "truth" : "model"},
               {"target", or_null(result.target)},
               {"n", result.design.points.size()},
               {"cost", result.cost},
               {"locations", encode_points(result.design)}};
  body.update(encode_estimate(result.estimate));
  body["safety"] = encode_safety(result.safety);
  body["model"] = list(result.model, encode_state);
  body["parameters"] = list(result.parameters, encode_parameter);
  return finish(result.run, body);
}

std::string to_json(const Rollouts& result) {
  const auto encode = [](const TaskRollout& rollout) {
    return Json{{"sample", rollout.sample},       {"task", rollout.task},   {"succeeded", rollout.succeeded},
                {"require", rollout.constraints}, {"steps", rollout.steps}, {"readings", rollout.readings}};
  };
  return finish(
      result.run,
      {{"variables", result.variables}, {"sensors", result.sensors}, {"rollouts", list(result.rollouts, encode)}});
}

std::string to_json(const Selection& result) {
  const auto encode_entry = [](const HistoryEntry& entry) {
    Json object = {{"n", entry.n}, {"biased", entry.is_biased}};
    object.update(encode_brief(entry.estimate));
    return object;
  };
  return finish(result.run, {{"status", report::status_name(result.status)},
                             {"reason", result.reason},
                             {"next", report::next_name(result.next)},
                             {"doubts", list(result.doubts, encode_doubt)},
                             {"target", result.target},
                             {"n", result.design.points.size()},
                             {"cost", result.cost},
                             {"locations", encode_points(result.design)},
                             {"free", result.design.free},
                             {"other_columns", encode_other_columns(result.design)},
                             {"certificate", encode_estimate(result.certificate)},
                             {"risk", or_null(result.risk)},
                             {"safety", encode_safety(result.safety)},
                             {"without_point", list(result.without_point, encode_brief)},
                             {"history", list(result.history, encode_entry)},
                             {"holdout", list(result.holdout, encode_validation)},
                             {"diagnosis", result.diagnosis ? encode_diagnosis(*result.diagnosis) : Json()},
                             {"model", list(result.model, encode_state)},
                             {"parameters", list(result.parameters, encode_parameter)}});
}

std::string to_json(const Comparison& result) {
  const auto encode = [](const MethodResult& method) {
    return Json{{"name", method.name},
                {"n", or_null(method.n)},
                {"locations", encode_points(method.design)},
                {"certificate", encode_estimate(method.certificate)},
                {"cost", method.n ? Json(method.cost) : Json()},
                {"safety", encode_safety(method.safety)}};
  };
  return finish(
      result.run,
      {{"target", result.target}, {"max_points", result.max_points}, {"methods", list(result.methods, encode)}});
}

std::string to_json(const Campaign& result) {
  const auto encode = [](const CampaignRound& round) {
    return Json{{"planned", round.planned},
                {"measured", round.measured},
                {"probability", round.probability},
                {"kernels", round.kernels}};
  };
  return finish(result.run, {{"status", report::status_name(result.status)},
                             {"reason", result.reason},
                             {"next", report::next_name(result.next)},
                             {"doubts", list(result.doubts, encode_doubt)},
                             {"measurements", result.measured.points.size()},
                             {"cost", result.cost},
                             {"unsafe_runs", result.unsafe_runs},
                             {"mends", result.mends},
                             {"logs", encode_paths(result.logs)},
                             {"rounds", result.rounds.size()},
                             {"locations", encode_points(result.measured)},
                             {"history", list(result.rounds, encode)},
                             {"certificate", encode_estimate(result.certificate)},
                             {"simulated", encode_estimate(result.simulated)},
                             {"model", list(result.model, encode_state)},
                             {"parameters", list(result.parameters, encode_parameter)}});
}

std::string to_json(const Export& result) {
  return finish(result.run, {{"name", result.name},
                             {"files", encode_paths(result.files)},
                             {"readings", result.readings},
                             {"inputs", result.inputs},
                             {"state_bytes", result.state_bytes},
                             {"table_bytes", result.table_bytes},
                             {"departure", or_null(result.departure)}});
}

std::string to_json(const Benchmark& result) {
  const auto encode = [](const Timing& timing) {
    return Json{{"backend", timing.backend},
                {"hardware", timing.hardware},
                {"sampler", timing.sampler},
                {"gradient", timing.gradient},
                {"samples_per_second", timing.samples_per_second},
                {"gflops", or_null(timing.gflops)},
                {"memory_bytes", timing.memory_bytes},
                {"roofline_share", or_null(timing.roofline_share)}};
  };
  const auto encode_select = [](const SelectTiming& timing) {
    return Json{{"backend", timing.backend},
                {"seconds", timing.seconds},
                {"status", report::status_name(timing.status)},
                {"n", timing.points}};
  };
  return finish(result.run, {{"flops_per_sample", result.flops_per_sample},
                             {"timings", list(result.timings, encode)},
                             {"selections", list(result.selections, encode_select)}});
}

std::string to_json(const SelfTest& result) {
  const auto encode = [](const SelfCheck& check) {
    return Json{{"name", check.name}, {"outcome", check.outcome}, {"detail", check.detail}};
  };
  return finish(result.run, {{"passed", result.passed}, {"checks", list(result.checks, encode)}});
}

}  // namespace dsml
