#include "host/search/checkpoint.hpp"

#include <fmt/format.h>

#include <array>
#include <nlohmann/json.hpp>

#include "host/io/text.hpp"
#include "host/numeric/hash.hpp"

namespace dsml::search {
namespace {

using nlohmann::json;
using numeric::Hash;

constexpr int kFormat = 1;
constexpr std::uintmax_t kMaxBytes = 256U << 20U;
constexpr std::array kPhases = {"grow", "shrink", "certify", "done", "retry"};

void add_optional(Hash& hash, std::optional<double> value) { hash.add(value.value_or(-1)); }

void add_initial(Hash& hash, const Initial& initial) {
  hash.add_all(std::array{static_cast<double>(initial.law), initial.first, initial.second});
  for (const std::string& text : {initial.first_expression, initial.second_expression}) {
    if (!text.empty()) hash.add(text);
  }
}

void add_state(Hash& hash, const State& state) {
  hash.add(state.name);
  hash.add(state.known);
  add_optional(hash, state.noise_std);
  // Later keys count only where they are used, so that earlier checkpoints keep their fingerprints.
  if (!state.rate.empty() || state.sensor_std != 0.0 || state.period) {
    hash.add(state.rate);
    add_optional(hash, state.sensor_std);
    add_optional(hash, state.period);
  }
  if (!state.gp) return;
  hash.add_all(state.gp->features);
  for (const KernelTerm& term : state.gp->terms) {
    hash.add(term.kernel);
    hash.add_all(term.features);
    hash.add_all(term.lengthscales);
    hash.add_all(term.periods);
    add_optional(hash, term.signal_std);
    add_optional(hash, term.alpha);
    if (!term.centres.empty()) hash.add_all(term.centres);
    if (!term.times.empty()) hash.add(term.times);
  }
}

void add_task(Hash& hash, const Task& task) {
  hash.add(task.name);
  hash.add_bits(task.horizon);
  for (const auto& entry : task.initial) add_initial(hash, entry.second);
  for (const auto& entry : task.control) hash.add(entry.second);
  for (const auto& [name, memory] : task.memory) {
    hash.add(name);
    hash.add(memory.next);
    add_initial(hash, memory.initial);
  }
  hash.add_all(task.require);
  for (const auto& [name, law] : task.vary) {
    hash.add(name);
    add_initial(hash, law);
  }
  for (const auto& [place, window] : task.windows) {
    for (const int value : {place, window.from.value_or(-1), window.to.value_or(-1)}) hash.add_bits(value);
  }
}

void add_experiment(Hash& hash, const Experiment& experiment) {
  add_task(hash, experiment.task);
  hash.add(experiment.cost);
  for (const auto& [name, bounds] : experiment.parameters) {
    hash.add(name);
    hash.add_all(std::array{bounds.low, bounds.high});
  }
}

json encode(const ScoredDesign& scored) {
  return {{"design", scored.design},
          {"counts", scored.tally.counts()},
          {"lowrank", scored.low_rank},
          {"dependence", scored.dependence}};
}

ScoredDesign decode(const json& stored, const model::Plan& plan, bool is_safety = false) {
  const auto design = stored.at("design").get<model::Locations>();
  const backend::Tally tally(plan, design);
  ScoredDesign scored{design, is_safety ? tally.of_runs() : tally, stored.at("lowrank").get<bool>(),
                      stored.value("dependence", 1.0)};
  scored.tally.counts() = stored.at("counts").get<std::vector<kernels::Count>>();
  return scored;
}

void read_costs_and_safety(const json& stored, const model::Plan& plan, SearchState& state) {
  for (const json& entry : stored.at("dearer")) state.dearer.push_back(decode(entry, plan));
  stored.at("failed_budget").get_to(state.failed_budget);
  stored.at("refuted_cost").get_to(state.refuted_cost);
  stored.at("caution").get_to(state.caution);
  stored.at("confined").get_to(state.confined);
  stored.at("safety_risk").get_to(state.safety_risk);
  if (!stored.at("certified_safety").is_null())
    state.certified_safety = decode(stored.at("certified_safety"), plan, true);
}

std::string checksum(const json& state) {
  Hash hash;
  hash.add(state.dump());
  return fmt::format("{:016x}", hash.value());
}

}  // namespace

std::string fingerprint(const model::Plant& plant, const model::Dataset& dataset, const Region* region,
                        const Options& options) {
  const Problem& problem = plant.problem();
  Hash hash;
  hash.add_all(problem.inputs);
  for (const auto& [head, body] : problem.define) hash.add_all(std::array{head, body});
  for (const State& part : plant.parts()) add_state(hash, part);
  if (problem.step) hash.add_all(std::array{*problem.step, static_cast<double>(problem.substeps)});
  for (const Task& task : problem.tasks) add_task(hash, task);
  hash.add_all(plant.vocabulary().functions().objects);
  for (const model::Observations& data : dataset.gps) {
    hash.add_all(data.targets);
    for (int feature = 0; feature < data.points.columns(); ++feature) hash.add_all(data.points.column(feature));
  }
  const DesignGoal& goal = plant.goal();
  hash.add_all(std::array{goal.delta, goal.confidence, static_cast<double>(goal.max_points)});
  hash.add_all(goal.require);
  for (const std::string& name : plant.coordinates())
    hash.add_all(std::array{plant.bounds(name).low, plant.bounds(name).high});
  if (region != nullptr) hash.add_all(join(region->candidates()));
  for (const Experiment& experiment : problem.experiments) add_experiment(hash, experiment);
  if (goal.risk || !goal.cost.empty() || !goal.repeats) {
    add_optional(hash, goal.risk);
    hash.add(goal.cost);
    hash.add_bits(goal.repeats ? 1 : 0);
  }
  hash.add_bits(options.seed);
  hash.add_all(std::array{options.effort, static_cast<double>(options.sampler), static_cast<double>(options.stop)});
  return fmt::format("{:016x}", hash.value());
}

void save_checkpoint(const std::filesystem::path& path, const CheckpointKey& key, const SearchState& state) {
  json stored = {{"phase", kPhases[static_cast<int>(state.phase)]},
                 {"stage", state.stage},
                 {"next_sample", state.next_sample},
                 {"attempts", state.attempts},
                 {"best", json::array()},
                 {"grown", state.grown},
                 {"promising", state.promising},
                 {"fewest_to_try", state.fewest_to_try},
                 {"retried", state.retried},
                 {"certified", state.certified ? encode(*state.certified) : json()},
                 {"certified_risk", state.certified_risk},
                 {"unreachable", state.unreachable},
                 {"kernels", key.kernels},
                 {"dearer", json::array()},
                 {"failed_budget", state.failed_budget},
                 {"refuted_cost", state.refuted_cost},
                 {"caution", state.caution},
                 {"confined", state.confined},
                 {"certified_safety", state.certified_safety ? encode(*state.certified_safety) : json()},
                 {"safety_risk", state.safety_risk}};
  for (const ScoredDesign& scored : state.dearer) stored["dearer"].push_back(encode(scored));
  for (const auto& entry : state.best) stored["best"].push_back(encode(entry.second));
  const json file = {{"format", kFormat},
                     {"version", DSML_VERSION},
                     {"fingerprint", key.fingerprint},
                     {"checksum", checksum(stored)},
                     {"state", stored}};
  if (path.has_parent_path()) io::make_folder(path.parent_path());
  io::write_atomically(path, file.dump() + "\n");
}

SearchState load_checkpoint(const std::filesystem::path& path, const CheckpointKey& key, const model::Plan& plan) {
  const auto refuse = [&](const std::string& why, const std::string& remedy) {
    return InputError(path.string(), why, remedy + "start again without --resume");
  };
  try {
    const json file = json::parse(io::read_text(path, kMaxBytes, "checkpoint").utf8);
    if (file.at("format") != kFormat) {
      throw refuse("the checkpoint has a format that this dsml does not know", "upgrade dsml, or ");
    }
    if (file.at("fingerprint") != key.fingerprint) {
      throw refuse(
          "the checkpoint is from a different problem: the problem, its data, or --seed, --effort, --sampler or --stop "
          "has changed",
          "undo the change, or ");
    }
    const json& stored = file.at("state");
    if (file.at("checksum") != checksum(stored)) throw refuse("the checkpoint is damaged", "");

    SearchState state;
    state.phase =
        static_cast<Phase>(std::ranges::find(kPhases, stored.at("phase").get<std::string>()) - kPhases.begin());
    stored.at("stage").get_to(state.stage);
    stored.at("next_sample").get_to(state.next_sample);
    stored.at("attempts").get_to(state.attempts);
    stored.at("grown").get_to(state.grown);
    stored.at("promising").get_to(state.promising);
    stored.at("fewest_to_try").get_to(state.fewest_to_try);
    state.retried = stored.value("retried", std::vector<int>{});
    stored.at("certified_risk").get_to(state.certified_risk);
    stored.at("unreachable").get_to(state.unreachable);
    for (const json& entry : stored.at("best")) {
      const ScoredDesign scored = decode(entry, plan);
      state.best.emplace(plan.size_of(scored.design), scored);
    }
    if (!stored.at("certified").is_null()) state.certified = decode(stored.at("certified"), plan);
    if (stored.contains("dearer")) read_costs_and_safety(stored, plan, state);

    const bool names_kernels = stored.contains("kernels");
    const bool has_same_kernels = names_kernels ? stored.at("kernels") == key.kernels : key.kernels != "plausible";
    if (has_same_kernels && (names_kernels || !state.certified || !state.certified->low_rank)) return state;
    const ScoredDesign* best = state.leading();
    return {.inherited = best == nullptr ? std::nullopt : std::optional(best->design)};
  } catch (const json::exception&) {
    throw refuse("the checkpoint is damaged", "");
  }
}

}  // namespace dsml::search
