// The files that `select` writes.
#include "host/doubt/suggestion.hpp"
#include "host/io/text.hpp"
#include "host/report/csv.hpp"
#include "host/report/html.hpp"
#include "host/studies/figures.hpp"
#include "host/studies/studies.hpp"
#include "host/studies/worksheet.hpp"

namespace dsml::engine {

std::vector<std::filesystem::path> write_mend(const Problem& problem, const std::vector<Doubt>& doubts,
                                              const std::filesystem::path& directory) {
  if (doubts.empty() || !doubts[0].mended || problem.text.empty()) return {};
  io::make_folder(directory);
  return io::write_keeping(directory / "suggested.toml",
                           suggested_text(*doubts[0].mended, doubts[0].change, directory));
}

std::vector<std::filesystem::path> write_files(const Plant& plant, const Selection& selection,
                                               const std::filesystem::path& directory, const Options& options) {
  io::make_folder(directory);
  const Options local{.seed = selection.run.seed, .threads = make_threads(options).count};
  // Stopped before the model was ready, a search has nothing to simulate.
  const SharedPosterior posterior =
      selection.model.empty() ? nullptr : recall(plant, selection.prepared, selection.model, local);
  const std::optional<Plan> plan = posterior ? std::optional(posterior->plan(plant)) : std::nullopt;
  const auto simulator = plan ? std::make_unique<Simulator>(*plan, local.seed, make_threads(local)) : nullptr;

  // A job manager allows about a second after SIGTERM, so the design goes first and the report last.
  const std::vector<std::filesystem::path> sheets = write_worksheet(plant, selection, simulator.get(), directory);
  std::vector paths = {directory / "locations.csv", sheets[0], directory / "result.json", directory / "report.html"};
  paths.insert(paths.end(), sheets.begin() + 1, sheets.end());
  io::write_atomically(paths[0], report::locations_csv(selection.design));
  io::write_atomically(paths[2], to_json(selection));
  std::ranges::copy(write_mend(plant.problem(), selection.doubts, directory), std::back_inserter(paths));
  const report::Figures figures =
      simulator ? gather_figures(plant, *posterior, *simulator, Menu(plant).read(selection.design)) : report::Figures{};
  io::write_atomically(paths[3], report::render_html(plant.problem(), selection, figures));
  return paths;
}

}  // namespace dsml::engine
