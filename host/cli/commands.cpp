#include "host/cli/commands.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace dsml::cli {
namespace {

namespace fs = std::filesystem;

ExitStatus exit_status(Status status) {
  if (status == Status::kInterrupted) return kInterrupted;
  if (status == Status::kDoubtful) return kDoubtful;
  return status == Status::kCertified || status == Status::kUncertified ? kDone : kNotReached;
}

ExitStatus run_select(const Problem& problem, const Arguments& arguments, Console& console) {
  Options options = arguments.options;
  options.checkpoint = fs::path(arguments.out) / "checkpoint.json";
  if (options.resume && !fs::exists(options.checkpoint)) {
    console.note(fmt::format("note: there is no {}; starting from N = 0", options.checkpoint.string()));
  }
  const Selection selection = select(problem, options);
  // The answer is shown even if its files cannot be written.
  std::vector<fs::path> written;
  try {
    if (console.speaks()) written = write_selection(problem, selection, arguments.out, options);
  } catch (const Error&) {
    console.show(selection);
    throw;
  }
  console.show(selection);
  for (const fs::path& path : written) console.note("wrote " + path.string());
  return exit_status(selection.status);
}

ExitStatus run_evaluation(const Problem& problem, const Design& design, const Arguments& arguments, Console& console) {
  Options options = arguments.options;
  const auto kept = static_cast<int>(std::min<std::int64_t>(arguments.keep, options.samples));
  if (arguments.replay) options.samples = 1;
  const Evaluation evaluation = (arguments.command == "simulate" ? simulate : evaluate)(problem, design, options);
  if (!arguments.replay) console.show(evaluation);
  if (!console.speaks() || (!arguments.replay && arguments.trajectories.empty())) return kDone;

  const Rollouts rollouts =
      replay(problem, evaluation, arguments.replay.value_or(0), arguments.replay ? 1 : kept, options);
  if (arguments.replay) console.show(rollouts);
  if (!arguments.trajectories.empty()) {
    write_rollouts(rollouts, arguments.trajectories);
    console.note(
        fmt::format("wrote the rollouts of {} sample(s) to {}", arguments.replay ? 1 : kept, arguments.trajectories));
  }
  return kDone;
}

void suggest(const Problem& problem, const std::vector<Doubt>& doubts, const Arguments& arguments, Console& console) {
  if (!console.speaks()) return;
  for (const fs::path& path : write_suggestion(problem, doubts, arguments.out)) console.note("wrote " + path.string());
}

ExitStatus run_validation(const Problem& problem, const Arguments& arguments, Console& console) {
  std::vector<DataSource> logs;
  logs.reserve(arguments.logs.size());
  for (const std::string& path : arguments.logs) logs.push_back({path});
  const Validation validation = validate(problem, logs, arguments.options);
  console.show(validation);
  const fs::path page = fs::path(arguments.out) / "validation.html";
  if (console.speaks()) write_validation(validation, page);
  console.note("wrote " + page.string());
  suggest(problem, validation.doubts, arguments, console);
  return kDone;
}

ExitStatus run_init(const Arguments& arguments, Console& console) {
  fs::path path = arguments.problem;
  fs::path table = arguments.design;
  if (table.empty() && path.extension() != ".toml" && fs::is_regular_file(path)) std::swap(path, table);
  if (path.empty() || fs::is_directory(path)) path /= "problem.toml";
  if (!console.speaks()) return kDone;
  for (const std::string& note : write_starter(path, table)) console.note("note: " + note);
  if (arguments.json) console.show(check(load_problem(path), arguments.options));
  console.note(fmt::format("wrote {0}; edit it, then run `dsml check {0}`", path.string()));
  return kDone;
}

}  // namespace

ExitStatus run_command(const Arguments& arguments, Console& console) {
  const std::string& command = arguments.command;
  const Options& options = arguments.options;
  if (command == "init") return run_init(arguments, console);
  std::optional<Problem> given;
  Design design;
  together(options.communicator, [&] {
    if (!arguments.problem.empty() || (command != "bench" && command != "selftest")) {
      given = load_problem(arguments.problem);
    }
    if (arguments.design.empty()) return;
    if (!given) throw InputError("--design", "a design needs its problem", "name the problem file too");
    design = load_design(*given, arguments.design);
  });
  if (command == "selftest") {
    const SelfTest result = selftest(given, options);
    console.show(result);
    return result.passed ? kDone : kFailure;
  }
  if (command == "bench" || !given) {
    console.show(bench(given, design, options));
    return kDone;
  }

  const Problem& problem = *given;
  if (command == "select") return run_select(problem, arguments, console);
  if (command == "evaluate" || command == "simulate") return run_evaluation(problem, design, arguments, console);
  if (command == "validate") return run_validation(problem, arguments, console);
  if (command == "campaign") {
    const Campaign result = campaign(problem, options);
    console.show(result);
    return exit_status(result.status);
  }
  if (command == "export" && console.speaks()) {
    console.show(export_controller(problem, {arguments.choice.task, design, arguments.choice.run},
                                   {arguments.out, arguments.exported.name, arguments.exported.single_precision},
                                   options));
  }
  if (command == "compare") console.show(compare(problem, options));
  if (command == "fit") {
    const Fit result = fit(problem, options);
    console.show(result);
    suggest(problem, result.doubts, arguments, console);
  }
  if (command == "predict") console.show(predict(problem, design, options));
  if (command == "check") console.show(check(problem, options));
  return kDone;
}

}  // namespace dsml::cli
