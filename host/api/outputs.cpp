// The files that the engine writes for users.
#include <fmt/format.h>

#include "host/api/session.hpp"
#include "host/io/table.hpp"
#include "host/report/csv.hpp"
#include "host/report/html.hpp"
#include "host/report/starter.hpp"

namespace dsml {
namespace {

namespace fs = std::filesystem;

/// A worksheet is the one output that users type into, so anything but a blank one is theirs.
bool may_replace_worksheet(const fs::path& path) {
  std::error_code ignored;
  if (!fs::exists(path, ignored)) return true;
  try {
    return report::is_blank_worksheet(io::read_text(path, io::kMaxTableBytes, "worksheet").utf8);
  } catch (const InputError&) {
    return false;
  }
}

std::string render_report(const Problem& problem, const Selection& selection, const Options& options) {
  // Stopped before the model was ready, a run has nothing to draw.
  if (selection.model.empty()) return report::render_html(problem, selection, {});
  const Options local{.seed = selection.run.seed,
                      .threads = api::make_threads(options).count,
                      .backend = Backend::kCpu,
                      .sampler = Sampler::kLowRank};
  const model::Plant plant(fitting::with_model(problem, selection.model));
  const model::Dataset dataset = model::load_dataset(plant);
  backend::Ranks alone(nullptr);
  api::Session session(
      plant, fitting::fit_model(plant, dataset, local.seed, api::make_threads(local), fitting::Checking::kOff), local,
      alone);
  return report::render_html(
      problem, selection,
      report::gather_figures(plant, dataset, session.cpu(), api::to_locations(plant, selection.design)));
}

}  // namespace

std::vector<fs::path> write_selection(const Problem& problem, const Selection& selection, const fs::path& directory,
                                      const Options& options) {
  io::make_folder(directory);
  fs::path worksheet = directory / "worksheet.csv";
  for (int number = 2; !may_replace_worksheet(worksheet); ++number) {
    worksheet = directory / fmt::format("worksheet-{}.csv", number);
  }

  const std::vector<fs::path> paths = {directory / "locations.csv", worksheet, directory / "result.json",
                                       directory / "report.html"};
  io::write_atomically(paths[0], report::locations_csv(selection.design));
  io::write_atomically(paths[1], report::worksheet_csv(model::Plant(problem), selection.design));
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
