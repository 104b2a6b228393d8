#include "host/search/checkpoint.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "host/io/output.hpp"
#include "host/io/text.hpp"
#include "host/logs/fingerprint.hpp"
#include "host/numeric/hash.hpp"

namespace dsml::engine {

NLOHMANN_JSON_SERIALIZE_ENUM(Phase, {{Phase::kGrow, "grow"},
                                     {Phase::kCheapen, "shrink"},
                                     {Phase::kCertify, "certify"},
                                     {Phase::kDone, "done"},
                                     {Phase::kRetry, "retry"}})
NLOHMANN_JSON_SERIALIZE_ENUM(Ending, {{Ending::kExhausted, nullptr},
                                      {Ending::kUnreachable, "unreachable"},
                                      {Ending::kConfined, "confined"}})

namespace {

using nlohmann::json;

constexpr int kFormat = 1;
constexpr std::uintmax_t kMaxBytes = 256U << 20U;

/// The members that are stored as they are.
template <class MaybeConstState, class Visit>
void for_each_plain_member(MaybeConstState& state, const Visit& visit) {
  visit("phase", state.phase);
  visit("stage", state.stage);
  visit("next_sample", state.next_sample);
  visit("attempts", state.attempts);
  visit("caution", state.caution);
  visit("grown", state.grown);
  visit("retried", state.retried);
  visit("failed_budget", state.failed_budget);
  visit("refuted_cost", state.refuted_cost);
  visit("obstacle", state.obstacle);
}

std::string checksum(const json& state) {
  numeric::Hash hash;
  hash.add(state.dump());
  return fmt::format("{:016x}", hash.value());
}

}  // namespace

std::string Checkpoint::find_fingerprint() const {
  numeric::Hash hash;
  for (const std::uint64_t part : {engine::fingerprint(plant), engine::fingerprint(dataset), options.seed})
    hash.add_bits(part);
  hash.add_all(Design{space.candidates()}.points());
  hash.add_all(std::array{options.effort, static_cast<double>(options.sampler), static_cast<double>(options.stop)});
  return fmt::format("{:016x}", hash.value());
}

void Checkpoint::save(const SearchState& state) const {
  const auto encode = [menu = Menu(plant)](const ScoredDesign& scored) {
    return json{{"design", menu.pack(scored.design)},
                {"counts", scored.tally.counts()},
                {"lowrank", scored.low_rank},
                {"dependence", scored.dependence},
                {"reported", scored.is_reported},
                {"margins", scored.margins},
                {"final", scored.is_final}};
  };
  json stored = {{"kernels", kernels}, {"best", json::array()}, {"contenders", json::array()}};
  for_each_plain_member(state, [&](const char* key, const auto& member) { stored[key] = member; });
  for (const auto& entry : state.best) stored["best"].push_back(encode(entry.second));
  for (const ScoredDesign& scored : state.contenders) stored["contenders"].push_back(encode(scored));
  if (const std::optional<Assessment>& found = state.certified) {
    stored.update({{"certified", encode(found->success.scored)}, {"certified_risk", found->success.risk}});
    if (found->safety)
      stored.update({{"certified_safety", encode(found->safety->scored)}, {"safety_risk", found->safety->risk}});
  }
  const json file = {{"format", kFormat},
                     {"version", DSML_VERSION},
                     {"fingerprint", fingerprint},
                     {"checksum", checksum(stored)},
                     {"state", stored}};
  if (options.checkpoint.has_parent_path()) io::make_folder(options.checkpoint.parent_path());
  io::write_file(options.checkpoint, file.dump() + "\n", {"\"fingerprint\"", io::files_of(plant.problem())});
}

SearchState Checkpoint::load(const Plan& plan) const {
  const auto refuse = [&](const std::string& why, const std::string& remedy) {
    return InputError(options.checkpoint.string(), why, remedy + "start again without --resume");
  };
  const auto decode = [&, menu = Menu(plant)](const json& stored, Question question = Question::kSuccess) {
    const Design design = menu.unpack(stored.at("design").get<std::vector<double>>());
    ScoredDesign scored{design,
                        Tally(plan, design).about(question),
                        stored.at("lowrank").get<bool>(),
                        stored.value("dependence", 1.0),
                        stored.value("reported", false),
                        stored.value("margins", std::vector<double>{}),
                        stored.value("final", false)};
    stored.at("counts").get_to(scored.tally.counts());
    return scored;
  };
  try {
    json file = json::parse(io::read_text(options.checkpoint, kMaxBytes, "checkpoint").utf8);
    if (file.at("format") != kFormat)
      throw refuse("the checkpoint has a format that this dsml does not know", "upgrade dsml, or ");
    json& stored = file.at("state");
    const bool is_released = !stored.contains("contenders");
    if (file.at("fingerprint") != (is_released ? released_fingerprint() : fingerprint)) {
      throw refuse(
          "the checkpoint is from a different problem: the problem, its data, or --seed, --effort, --sampler or --stop "
          "has changed",
          "undo the change, or ");
    }
    if (file.at("checksum") != checksum(stored)) throw refuse("the checkpoint is damaged", "");
    const bool holds = is_released ? upgrade(stored) : stored.at("kernels") == kernels;

    SearchState state;
    for_each_plain_member(state, [&](const char* key, auto& member) { member = stored.value(key, member); });
    for (const json& entry : stored.at("best")) state.best.emplace(decode(entry).design.size(), decode(entry));
    for (const json& entry : stored.at("contenders")) state.contenders.push_back(decode(entry));
    if (const json& certified = stored["certified"]; !certified.is_null()) {
      Assessment& found = state.certified.emplace(Assessment{{true, decode(certified), stored.at("certified_risk")}});
      if (!stored["certified_safety"].is_null())
        found.safety = {true, decode(stored["certified_safety"], Question::kSafety), stored.at("safety_risk")};
    }
    const ScoredDesign* best = state.leading();
    return holds ? state : SearchState{.inherited = best == nullptr ? std::nullopt : std::optional(best->design)};
  } catch (const json::exception&) {
    throw refuse("the checkpoint is damaged", "");
  }
}

}  // namespace dsml::engine
