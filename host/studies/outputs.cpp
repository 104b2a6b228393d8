// The files that `select` writes.
#include "host/doubt/suggestion.hpp"
#include "host/io/output.hpp"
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
  return io::write_file(directory / "suggested.toml", suggested_text(*doubts[0].mended, doubts[0].change, directory));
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
  const io::Paths inputs = io::files_of(plant.problem());
  io::Paths paths = {io::beside(directory / "locations.csv", inputs), sheets[0],
                     io::beside(directory / "result.json", inputs), io::beside(directory / "report.html", inputs)};
  paths.insert(paths.end(), sheets.begin() + 1, sheets.end());
  const auto write = [&](std::size_t place, const std::string& content, const std::string& mark) {
    const io::Paths written = io::write_file(paths[place], content, {mark});
    paths.insert(paths.end(), written.begin() + 1, written.end());
  };
  const std::string locations = report::locations_csv(selection.design);
  write(0, locations, locations.substr(0, locations.find('\n') + 1));
  write(2, to_json(selection), "\"backend\": {");
  std::ranges::copy(write_mend(plant.problem(), selection.doubts, directory), std::back_inserter(paths));
  const report::Figures figures =
      simulator ? gather_figures(plant, *posterior, *simulator, Menu(plant).read(selection.design)) : report::Figures{};
  write(3, report::render_html(plant.problem(), selection, figures), report::kPageMark);
  return paths;
}

}  // namespace dsml::engine
