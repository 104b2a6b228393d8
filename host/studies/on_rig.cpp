// `simulate` and `campaign` with a rig in place of `truth`.
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "host/doubt/suggestion.hpp"
#include "host/io/output.hpp"
#include "host/io/text.hpp"
#include "host/logs/fingerprint.hpp"
#include "host/rig/logbook.hpp"
#include "host/rig/play.hpp"
#include "host/studies/campaign.hpp"
#include "host/studies/studies.hpp"

namespace dsml {
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(CampaignRound, planned, measured, probability, kernels)
}  // namespace dsml

namespace dsml::engine {
namespace {

constexpr std::uint64_t kFirstEpisodeSequence = 1U << 28U;
constexpr std::uint64_t kFirstRunSequence = 1U << 27U;
constexpr int kMostMends = 8;
constexpr std::uintmax_t kMaxDiaryBytes = 16U << 20U;

void require_one_rank(const RigOptions& how, const Options& options) {
  make_threads(options);
  if (how.episodes < 0) throw InputError("samples", "the number of episodes is negative", "give 0 or more");
  if (options.communicator == nullptr || options.communicator->size() == 1) return;
  throw InputError("communicator", "a rig cannot be shared between ranks", "drive it from one process");
}

Estimate play_tasks(const Plant& plant, const Posterior& model, Rig& rig, std::int64_t episodes,
                    const Options& options) {
  const std::vector<CompiledController> tasks = compile_tasks(plant, model);
  RigLink link(plant, rig);
  std::vector<std::vector<Take>> takes;
  for (std::int64_t episode = 0; episode < episodes; ++episode) {
    if (options.progress) options.progress({fmt::format("episode {} of {}", episode + 1, episodes)});
    numeric::Random random(options.seed, kFirstEpisodeSequence + episode);
    std::vector<Take>& row = takes.emplace_back();
    for (const CompiledController& task : tasks)
      row.push_back(play(link, task, random, {.cancelled = options.cancelled}));
  }
  return summarise_takes(plant, takes);
}

class RigLab : public Lab {
 public:
  RigLab(Problem problem, Rig& rig, const RigOptions& how, const Options& options)
      : rig_(rig), how_(how), options_(options), fingerprint_(fmt::format("{:016x}", fingerprint(problem))) {
    if (!how.out.empty()) io::make_folder(how.out);
    if (options.resume && how.out.empty())
      throw InputError("resume", "there is no folder to resume from", "give `out`");

    if (options.resume && std::filesystem::exists(diary())) load(problem);
    adopt(std::move(problem));
    if (!how.out.empty() && !options.resume) io::write_file(diary(), state());
  }

  [[nodiscard]] const Plant& plant() const override { return *plant_; }
  [[nodiscard]] const Dataset& dataset() const override { return dataset_; }

  void measure(const Design& design, const Posterior& model) override {
    Problem problem = plant().problem();
    RigLink link(plant(), rig_);
    for (const Item& item : design.items) {
      numeric::Random random(options_.seed, kFirstRunSequence + logs_.size());
      LogWriter log(plant(), free_path(), item.experiment == Item::kPoint);
      logs_.push_back(log.source().path);
      save();
      const auto add = [&](const std::vector<double>& row) { log.add(row); };
      try {
        if (item.experiment == Item::kPoint) {
          add(measure_point(plant(), link, item, random));
        } else {
          const CompiledController controller(plant(), model, {.run = item}, Judging::kOn);
          done.unsafe_runs += play(link, controller, random, {add, options_.cancelled, true}).succeeded() ? 0 : 1;
        }
      } catch (const RigFault& fault) {
        if (log.has_step()) done.measured.items.push_back(item);
        save();
        throw RigFault(fault.what() + (how_.out.empty()
                                           ? ""
                                           : fmt::format(". The rows so far are in {}, and `resume` goes on with them",
                                                         logs_.back().string())));
      }
      if (log.has_step()) problem.data.push_back(log.source());
      done.measured.items.push_back(item);
      save();
    }
    adopt(std::move(problem));
  }

  bool mend(const Doubt& doubt) override {
    if (!how_.mend || mends_++ >= kMostMends) return false;
    adopt(*doubt.mended);
    return true;
  }

  void conclude(const SharedPosterior& model, Campaign& result) override {
    if (result.status == Status::kCertified)
      result.simulated = play_tasks(plant(), *model, rig_, how_.episodes, options_);
    if (how_.out.empty()) return;
    result.logs = logs_;
    write_mend(plant().problem(), result.doubts, how_.out);
    if (plant().problem().text.empty()) return;
    io::write_file(
        how_.out / "measured.toml",
        suggested_text(plant().problem(), "It has the campaign's logs, and any mends that it took.", how_.out));
  }

 private:
  void adopt(Problem problem) {
    plant_ = std::make_unique<Plant>(std::move(problem));
    dataset_ = load_dataset(*plant_);
  }

  [[nodiscard]] std::filesystem::path diary() const { return how_.out / "campaign.json"; }

  [[nodiscard]] std::filesystem::path free_path() const {
    for (std::size_t number = logs_.size() + 1; !how_.out.empty(); ++number) {
      if (std::filesystem::path path = how_.out / fmt::format("log-{}.csv", number); !std::filesystem::exists(path))
        return path;
    }
    return {};
  }

  [[nodiscard]] std::string state() const {
    nlohmann::json stored = {{"format", 1},
                             {"fingerprint", fingerprint_},
                             {"rounds", done.rounds},
                             {"unsafe_runs", done.unsafe_runs},
                             {"logs", nlohmann::json::array()},
                             {"measured", nlohmann::json::array()}};
    for (const std::filesystem::path& log : logs_) stored["logs"].push_back(log.filename().string());
    for (const Item& item : done.measured.items)
      stored["measured"].push_back({{"experiment", item.experiment}, {"values", item.values}});
    return stored.dump(2) + "\n";
  }

  void save() const {
    if (!how_.out.empty()) io::write_file(diary(), state(), {"\"fingerprint\""});
  }

  /// Adds the logs to `problem`. Mends are found again.
  void load(Problem& problem) {
    try {
      const nlohmann::json stored = nlohmann::json::parse(io::read_text(diary(), kMaxDiaryBytes, "resume").utf8);
      if (stored.at("fingerprint") != fingerprint_) {
        throw InputError(diary().string(), "the campaign there was of a different problem",
                         "undo the change, or add its logs to data.files and start a new one");
      }
      stored.at("rounds").get_to(done.rounds);
      stored.at("unsafe_runs").get_to(done.unsafe_runs);
      for (const nlohmann::json& item : stored.at("measured"))
        done.measured.items.push_back({item.at("values"), item.at("experiment")});
      for (const nlohmann::json& name : stored.at("logs")) {
        const std::filesystem::path& path = logs_.emplace_back(how_.out / name.get<std::string>());
        const std::string text = io::read_text(path, std::numeric_limits<int>::max(), "resume").utf8;
        if (std::ranges::count(text, '\n') > (problem.experiments.empty() ? 1 : 2)) problem.data.push_back({path});
      }
    } catch (const nlohmann::json::exception&) {
      throw InputError(diary().string(), "the file is damaged",
                       "add the logs beside it to data.files, and start a new campaign");
    }
  }

  Rig& rig_;
  const RigOptions& how_;
  const Options& options_;
  std::string fingerprint_;
  std::unique_ptr<Plant> plant_;
  Dataset dataset_;
  std::vector<std::filesystem::path> logs_;
  int mends_ = 0;
};

}  // namespace

Evaluation simulate_rig(const Problem& problem, Rig& rig, const RigOptions& how, const Options& options) {
  require_one_rank(how, options);
  const Plant plant(problem);
  outline_plan(plant);
  const SharedPosterior model = infer(plant, options, Scrutiny::kControllers);
  Evaluation result{.run = host_run(options, model.get()),
                    .on_truth = true,
                    .design = Menu(plant).tabulate({}),
                    .estimate = play_tasks(plant, *model, rig, how.episodes, options),
                    .model = model->controller.states,
                    .prepared = model,
                    .parameters = model->parameters};
  result.run.backend.reason = "the episodes are played on the rig";
  if (problem.design) result.target = 1 - problem.design->delta;
  return result;
}

Campaign campaign_on_rig(const Problem& problem, Rig& rig, const RigOptions& how, const Options& options) {
  require_one_rank(how, options);
  RigLab lab(problem, rig, how, options);
  ProcessGroup alone(nullptr);
  return run_campaign(lab, options, alone);
}

}  // namespace dsml::engine
