// The public functions. Each checks the problem and hands it to a study.
#include "host/backend/cuda/loader.hpp"
#include "host/control/controller.hpp"
#include "host/io/output.hpp"
#include "host/io/text.hpp"
#include "host/report/csv.hpp"
#include "host/report/html.hpp"
#include "host/starter/starter.hpp"
#include "host/studies/studies.hpp"
#include "host/studies/synthetic.hpp"

namespace dsml {
namespace {

namespace fs = std::filesystem;
using engine::Plant;
using engine::ProcessGroup;

/// Gives `study(plant, options, group)`. With a communicator, a failure on any rank is thrown on all.
template <class Study>
auto on_all_ranks(const Problem& problem, const Options& options, const Study& study) {
  ProcessGroup group(options.communicator);
  std::invoke_result_t<const Study&, Plant, Options, ProcessGroup&> result{};
  group.together([&] { result = study(Plant(problem), options, group); });
  return result;
}

Evaluation evaluate_under(engine::Dynamics dynamics, const Problem& problem, const Design& design,
                          const Options& options) {
  return on_all_ranks(problem, options, [&](const Plant& plant, const Options& own, ProcessGroup& group) {
    return evaluate_design(plant, design, dynamics, own, group);
  });
}

}  // namespace

const char* version() { return DSML_VERSION; }

void together(Communicator* communicator, const std::function<void()>& work) {
  ProcessGroup(communicator).together(work);
}

Design load_design(const Problem& problem, const fs::path& path) { return engine::Menu(Plant(problem)).load(path); }

Inspection check(const Problem& problem, const Options& options) { return inspect(Plant(problem), options); }

Fit fit(const Problem& problem, const Options& options) { return describe_fit(Plant(problem), options); }

Prediction predict(const Problem& problem, const Design& at, const Options& options) {
  return predict_at(Plant(problem), at, options);
}

Validation validate(const Problem& problem, const std::vector<DataSource>& logs, const Options& options) {
  return score_logs(Plant(problem), logs, options);
}

Evaluation evaluate(const Problem& problem, const Design& design, const Options& options) {
  return evaluate_under(engine::Dynamics::kModel, problem, design, options);
}

Evaluation simulate(const Problem& problem, const Design& design, const Options& options) {
  return evaluate_under(engine::Dynamics::kTruth, problem, design, options);
}

Rollouts replay(const Problem& problem, const Evaluation& evaluation, std::int64_t first, int count,
                const Options& options) {
  return replay_samples(Plant(problem), evaluation, first, count, options);
}

Selection select(const Problem& problem, const Options& options) {
  return on_all_ranks(problem, options, [](const Plant& plant, const Options& own, ProcessGroup& group) {
    return select_design(plant, load_dataset(plant), own, group);
  });
}

Comparison compare(const Problem& problem, const Options& options) {
  return on_all_ranks(problem, options, engine::compare_methods);
}

Campaign campaign(const Problem& problem, const Options& options) {
  return on_all_ranks(problem, options, engine::play_campaign);
}

Evaluation simulate_on(Rig& rig, const Problem& problem, const RigOptions& how, const Options& options) {
  return engine::simulate_rig(problem, rig, how, options);
}

Campaign campaign_on(Rig& rig, const Problem& problem, const RigOptions& how, const Options& options) {
  return engine::campaign_on_rig(problem, rig, how, options);
}

Export export_controller(const Problem& problem, const ControllerChoice& choice, const ExportOptions& how,
                         const Options& options) {
  return export_sources(Plant(problem), choice, how, options);
}

struct Controller::Parts {
  Parts(const Problem& problem, const ControllerChoice& choice, const Options& options)
      : plant(problem), compiled(compile_choice(plant, choice, options)) {}

  Plant plant;
  engine::CompiledController compiled;
  engine::Controller running{compiled};
};

Controller::Controller(const Problem& problem, const ControllerChoice& choice, const Options& options)
    : parts_(std::make_unique<Parts>(problem, choice, options)) {}
Controller::Controller(Controller&& other) noexcept = default;
Controller& Controller::operator=(Controller&& other) noexcept = default;
Controller::~Controller() = default;
const std::vector<std::string>& Controller::readings() const { return parts_->compiled.readings; }
const std::vector<std::string>& Controller::inputs() const { return parts_->compiled.inputs; }
void Controller::reset() { parts_->running.reset(); }
std::vector<double> Controller::step(std::span<const double> readings) { return parts_->running.step(readings); }

Benchmark bench(const std::optional<Problem>& problem, const Design& design, const Options& options) {
  return time_back_ends(Plant(problem ? *problem : engine::synthetic_problem({2, 3, 100, 100, false})), design,
                        options);
}

SelfTest selftest(const std::optional<Problem>& problem, const Options& options) {
  return engine::run_selftest(problem, options, backend::open_cuda_device);
}

std::vector<fs::path> write_selection(const Problem& problem, const Selection& selection, const fs::path& directory,
                                      const Options& options) {
  return write_files(Plant(problem), selection, directory, options);
}

std::vector<fs::path> write_suggestion(const Problem& problem, const std::vector<Doubt>& doubts,
                                       const fs::path& directory) {
  return engine::write_mend(problem, doubts, directory);
}

void write_rollouts(const Rollouts& rollouts, const fs::path& path) {
  io::write_file(path, report::rollouts_csv(rollouts), {"sample,task,t,", rollouts.inputs});
}

void write_validation(const Validation& validation, const fs::path& path) {
  if (path.has_parent_path()) io::make_folder(path.parent_path());
  io::write_file(path, report::render_html(validation), {report::kPageMark});
}

std::vector<std::string> write_starter(const fs::path& path, const fs::path& table) {
  std::error_code ignored;
  if (fs::is_regular_file(path, ignored)) {
    throw InputError(path.string(), "the file already exists", "name another file, or remove it first");
  }
  // The table's path is relative to this folder, so the check needs it.
  if (path.has_parent_path()) io::make_folder(path.parent_path());
  const auto check_text = [&](const std::string& text) { check(parse_problem(text, path.parent_path())); };
  const report::Starter starter = table.empty() ? report::Starter{report::plain_starter()}
                                                : report::starter_for_table(table, path.parent_path(), check_text);
  io::write_file(path, starter.text);
  return starter.notes;
}

}  // namespace dsml
