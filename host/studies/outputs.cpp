// The files that the engine writes for users.
#include <fmt/format.h>

#include "host/backend/run_lists.hpp"
#include "host/design/pricing.hpp"
#include "host/io/table.hpp"
#include "host/report/csv.hpp"
#include "host/report/html.hpp"
#include "host/report/wording.hpp"
#include "host/starter/starter.hpp"
#include "host/studies/session.hpp"

namespace dsml {
namespace {

namespace fs = std::filesystem;

/// Empty if there is no such file, or it cannot be read as text.
std::optional<std::string> worksheet_text(const fs::path& path) {
  try {
    return io::read_text(path, io::kMaxTableBytes, "worksheet").utf8;
  } catch (const InputError&) {
    return std::nullopt;
  }
}

/// A worksheet is the one output that users type into, so anything but a blank one is theirs.
bool may_replace_worksheet(const engine::Plant& plant, const fs::path& path) {
  std::error_code ignored;
  if (!fs::exists(path, ignored)) return true;
  const std::optional<std::string> text = worksheet_text(path);
  return text && report::is_blank_worksheet(*text, plant);
}

fs::path copy_aside(const fs::path& worksheet, const std::string& text) {
  std::error_code ignored;
  for (int number = 1;; ++number) {
    fs::path copy = worksheet.parent_path() / fmt::format("worksheet-old-{}.csv", number);
    if (fs::exists(copy, ignored)) continue;
    io::write_atomically(copy, text);
    return copy;
  }
}

/// A blank worksheet may still have edits in other columns. Unless it is just what the folder's
/// locations give, this copies it aside and says where to.
std::optional<fs::path> keep_edits(const engine::Plant& plant, const fs::path& worksheet, const fs::path& locations) {
  const std::optional<std::string> text = worksheet_text(worksheet);
  if (!text) return std::nullopt;
  try {
    if (report::is_worksheet_of(*text, plant, load_design(plant.problem(), locations))) return std::nullopt;
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): with nothing to compare it to, it is kept
  }
  return copy_aside(worksheet, *text);
}

/// Gives the worksheet, then any copy of the one that it replaces.
std::vector<fs::path> write_point_sheet(const engine::Plant& plant, const Selection& selection,
                                        const fs::path& directory) {
  std::vector<fs::path> paths = {directory / "worksheet.csv"};
  for (int number = 2; !may_replace_worksheet(plant, paths[0]); ++number) {
    paths[0] = directory / fmt::format("worksheet-{}.csv", number);
  }
  if (const auto copy = keep_edits(plant, paths[0], directory / "locations.csv")) paths.push_back(*copy);
  io::write_atomically(paths[0], report::worksheet_csv(plant, report::most_valuable_first(selection),
                                                       report::is_worth_refitting(selection)));
  return paths;
}

/// An earlier plan may have been run, and may belong with its log, so none is replaced by a different one.
fs::path write_plan(const fs::path& directory, std::size_t run, const std::string& text) {
  std::error_code ignored;
  fs::path path = directory / fmt::format("run-{}.csv", run);
  for (int number = 2; fs::exists(path, ignored) && worksheet_text(path) != text; ++number) {
    path = directory / fmt::format("run-{}-{}.csv", run, number);
  }
  io::write_atomically(path, text);
  return path;
}

/// Gives the worksheet, then the runs' plans, then any copy of the worksheet that it replaces.
std::vector<fs::path> write_run_sheets(const engine::Plant& plant, const engine::Plan* plan, const Selection& selection,
                                       const fs::path& directory) {
  std::vector<fs::path> paths = {directory / "worksheet.csv"};
  const Design design = report::most_valuable_first(selection);
  const engine::Locations runs = engine::to_locations(plant, design);
  const engine::Pricing pricing(plant);
  std::vector<double> costs;
  std::vector<std::string> files;
  for (const backend::NominalRun& run :
       plan == nullptr ? std::vector<backend::NominalRun>{} : backend::rehearse(*plan, runs)) {
    costs.push_back(pricing.of(plan->item(runs, static_cast<int>(costs.size()))));
    paths.push_back(write_plan(directory, costs.size(), report::run_plan_csv(plant, run.variables)));
    files.push_back(paths.back().filename().string());
  }
  const std::string text = report::run_sheet_csv(design, costs, files, report::is_worth_refitting(selection));
  std::error_code ignored;
  for (int number = 2; fs::exists(paths[0], ignored) && !worksheet_text(paths[0]); ++number) {
    paths[0] = directory / fmt::format("worksheet-{}.csv", number);
  }
  if (const auto old = worksheet_text(paths[0]); old && *old != text) paths.push_back(copy_aside(paths[0], *old));
  io::write_atomically(paths[0], text);
  return paths;
}

}  // namespace

std::vector<fs::path> write_selection(const Problem& problem, const Selection& selection, const fs::path& directory,
                                      const Options& options) {
  io::make_folder(directory);
  const engine::Plant plant(problem);
  const Options local{.seed = selection.run.seed,
                      .threads = engine::make_threads(options).count,
                      .backend = Backend::kCpu,
                      .sampler = Sampler::kLowRank};
  backend::ProcessGroup alone(nullptr);
  const engine::SharedModel model =
      selection.model.empty() ? nullptr : engine::recall_model(plant, selection.prepared, selection.model, local);
  // A job manager allows about a second after SIGTERM, so the design goes first and the report last.
  const std::optional<engine::Plan> plan =
      model && plant.has_experiments() ? std::optional(model->plan(plant)) : std::nullopt;
  const std::vector<fs::path> sheets = plant.has_experiments()
                                           ? write_run_sheets(plant, plan ? &*plan : nullptr, selection, directory)
                                           : write_point_sheet(plant, selection, directory);
  std::vector<fs::path> paths = {directory / "locations.csv", sheets[0], directory / "result.json",
                                 directory / "report.html"};
  paths.insert(paths.end(), sheets.begin() + 1, sheets.end());
  io::write_atomically(paths[0], report::locations_csv(selection.design));
  io::write_atomically(paths[2], to_json(selection));
  report::Figures figures;
  // Stopped before the model was ready, a search has nothing to draw.
  if (model) {
    engine::Session session(plant, model, local, alone);
    engine::Sampling sampling = session.sampling();
    sampling.choice = Sampler::kAuto;
    figures = report::gather_figures(plant, model->dataset, sampling, engine::to_locations(plant, selection.design));
  }
  io::write_atomically(paths[3], report::render_html(problem, selection, figures));
  return paths;
}

void write_rollouts(const Rollouts& rollouts, const fs::path& path) {
  io::write_atomically(path, report::rollouts_csv(rollouts));
}

void write_validation(const Validation& validation, const fs::path& path) {
  if (path.has_parent_path()) io::make_folder(path.parent_path());
  io::write_atomically(path, report::render_html(validation));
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
  io::write_atomically(path, starter.text);
  return starter.notes;
}

}  // namespace dsml
