// The files that the engine writes for users.
#include <fmt/format.h>

#include "host/api/session.hpp"
#include "host/io/table.hpp"
#include "host/report/csv.hpp"
#include "host/report/html.hpp"
#include "host/report/starter.hpp"
#include "host/report/wording.hpp"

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
bool may_replace_worksheet(const model::Plant& plant, const fs::path& path) {
  std::error_code ignored;
  if (!fs::exists(path, ignored)) return true;
  const std::optional<std::string> text = worksheet_text(path);
  return text && report::is_blank_worksheet(*text, plant);
}

/// A blank worksheet may still have edits in other columns. Unless it is just what the folder's
/// locations give, this copies it aside and says where to.
std::optional<fs::path> keep_edits(const model::Plant& plant, const fs::path& worksheet, const fs::path& locations) {
  const std::optional<std::string> text = worksheet_text(worksheet);
  if (!text) return std::nullopt;
  try {
    if (report::is_worksheet_of(*text, plant, load_design(plant.problem(), locations))) return std::nullopt;
  } catch (const InputError&) {  // NOLINT(bugprone-empty-catch): with nothing to compare it to, it is kept
  }
  std::error_code ignored;
  for (int number = 1;; ++number) {
    fs::path copy = worksheet.parent_path() / fmt::format("worksheet-old-{}.csv", number);
    if (fs::exists(copy, ignored)) continue;
    io::write_atomically(copy, *text);
    return copy;
  }
}

std::string render_report(const Problem& problem, const Selection& selection, const Options& options) {
  // Stopped before the model was ready, a run has nothing to draw.
  if (selection.model.empty()) return report::render_html(problem, selection, {});
  const Options local{.seed = selection.run.seed,
                      .threads = api::make_threads(options).count,
                      .backend = Backend::kCpu,
                      .sampler = Sampler::kLowRank};
  const model::Plant plant(problem);
  backend::ProcessGroup alone(nullptr);
  api::Session session(plant, api::recall_model(plant, selection.prepared, selection.model, local), local, alone);
  search::Sampling sampling = session.sampling();
  sampling.choice = Sampler::kAuto;
  return report::render_html(
      problem, selection,
      report::gather_figures(plant, session.model().dataset, sampling, api::to_locations(plant, selection.design)));
}

}  // namespace

std::vector<fs::path> write_selection(const Problem& problem, const Selection& selection, const fs::path& directory,
                                      const Options& options) {
  io::make_folder(directory);
  const model::Plant plant(problem);
  fs::path worksheet = directory / "worksheet.csv";
  for (int number = 2; !may_replace_worksheet(plant, worksheet); ++number) {
    worksheet = directory / fmt::format("worksheet-{}.csv", number);
  }

  std::vector<fs::path> paths = {directory / "locations.csv", worksheet, directory / "result.json",
                                 directory / "report.html"};
  if (const auto copy = keep_edits(plant, worksheet, paths[0])) paths.push_back(*copy);
  io::write_atomically(paths[0], report::locations_csv(selection.design));
  io::write_atomically(paths[1], report::worksheet_csv(plant, report::most_valuable_first(selection),
                                                       report::is_worth_refitting(selection)));
  io::write_atomically(paths[2], to_json(selection));
  io::write_atomically(paths[3], render_report(problem, selection, options));
  return paths;
}

void write_rollouts(const Rollouts& rollouts, const fs::path& path) {
  io::write_atomically(path, report::rollouts_csv(rollouts));
}

void write_starter(const fs::path& path, const fs::path& table) {
  std::error_code ignored;
  if (fs::is_regular_file(path, ignored)) {
    throw InputError(path.string(), "the file already exists", "name another file, or remove it first");
  }
  const std::string text =
      table.empty() ? report::plain_starter() : report::starter_for_table(table, path.parent_path());
  if (path.has_parent_path()) io::make_folder(path.parent_path());
  io::write_atomically(path, text);
}

}  // namespace dsml
