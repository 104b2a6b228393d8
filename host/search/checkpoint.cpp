#include "host/search/checkpoint.hpp"

#include <fmt/format.h>

#include <array>
#include <nlohmann/json.hpp>

#include "host/io/text.hpp"
#include "host/numeric/hash.hpp"

namespace dsml::engine {
namespace {

using nlohmann::json;
using numeric::Hash;

constexpr int kFormat = 1;
constexpr std::uintmax_t kMaxBytes = 256U << 20U;
constexpr std::array kPhases = {"grow", "shrink", "certify", "done", "retry"};

json encode(const ScoredDesign& scored, const Menu& menu) {
  return {{"design", menu.pack(scored.design)},
          {"counts", scored.tally.counts()},
          {"lowrank", scored.low_rank},
          {"dependence", scored.dependence}};
}

ScoredDesign decode(const json& stored, const Plan& plan, const Menu& menu, bool is_safety = false) {
  const Design design = menu.unpack(stored.at("design").get<std::vector<double>>());
  const backend::Tally tally(plan, design);
  ScoredDesign scored{design, is_safety ? tally.about(Question::kSafety) : tally, stored.at("lowrank").get<bool>(),
                      stored.value("dependence", 1.0)};
  scored.tally.counts() = stored.at("counts").get<std::vector<kernels::Count>>();
  return scored;
}

void read_costs_and_safety(const json& stored, const Plan& plan, const Menu& menu, SearchState& state) {
  for (const json& entry : stored.at("dearer")) state.dearer.push_back(decode(entry, plan, menu));
  stored.at("failed_budget").get_to(state.failed_budget);
  stored.at("refuted_cost").get_to(state.refuted_cost);
  stored.at("caution").get_to(state.caution);
  stored.at("confined").get_to(state.confined);
  stored.at("safety_risk").get_to(state.safety_risk);
  if (!stored.at("certified_safety").is_null())
    state.certified_safety = decode(stored.at("certified_safety"), plan, menu, true);
}

std::string checksum(const json& state) {
  Hash hash;
  hash.add(state.dump());
  return fmt::format("{:016x}", hash.value());
}

}  // namespace

void save_checkpoint(const std::filesystem::path& path, const CheckpointKey& key, const SearchState& state,
                     const Menu& menu) {
  json stored = {{"phase", kPhases[static_cast<int>(state.phase)]},
                 {"stage", state.stage},
                 {"next_sample", state.next_sample},
                 {"attempts", state.attempts},
                 {"best", json::array()},
                 {"grown", state.grown},
                 {"promising", state.promising},
                 {"fewest_to_try", state.fewest_to_try},
                 {"retried", state.retried},
                 {"certified", state.certified ? encode(*state.certified, menu) : json()},
                 {"certified_risk", state.certified_risk},
                 {"unreachable", state.unreachable},
                 {"kernels", key.kernels},
                 {"dearer", json::array()},
                 {"failed_budget", state.failed_budget},
                 {"refuted_cost", state.refuted_cost},
                 {"caution", state.caution},
                 {"confined", state.confined},
                 {"certified_safety", state.certified_safety ? encode(*state.certified_safety, menu) : json()},
                 {"safety_risk", state.safety_risk}};
  for (const ScoredDesign& scored : state.dearer) stored["dearer"].push_back(encode(scored, menu));
  for (const auto& entry : state.best) stored["best"].push_back(encode(entry.second, menu));
  const json file = {{"format", kFormat},
                     {"version", DSML_VERSION},
                     {"fingerprint", key.fingerprint},
                     {"checksum", checksum(stored)},
                     {"state", stored}};
  if (path.has_parent_path()) io::make_folder(path.parent_path());
  io::write_atomically(path, file.dump() + "\n");
}

SearchState load_checkpoint(const std::filesystem::path& path, const CheckpointKey& key, const Plan& plan,
                            const Menu& menu) {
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
      const ScoredDesign scored = decode(entry, plan, menu);
      state.best.emplace(scored.design.size(), scored);
    }
    if (!stored.at("certified").is_null()) state.certified = decode(stored.at("certified"), plan, menu);
    if (stored.contains("dearer")) read_costs_and_safety(stored, plan, menu, state);

    const bool names_kernels = stored.contains("kernels");
    const bool has_same_kernels = names_kernels ? stored.at("kernels") == key.kernels : key.kernels != "plausible";
    if (has_same_kernels && (names_kernels || !state.certified || !state.certified->low_rank)) return state;
    const ScoredDesign* best = state.leading();
    return {.inherited = best == nullptr ? std::nullopt : std::optional(best->design)};
  } catch (const json::exception&) {
    throw refuse("the checkpoint is damaged", "");
  }
}

}  // namespace dsml::engine
