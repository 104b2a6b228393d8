#include "host/cli/arguments.hpp"

#include <CLI/CLI.hpp>
#include <iostream>

#include "dsml/dsml.hpp"

namespace dsml::cli {
namespace {

/// `choices` are in the order of the enumeration.
template <class Enumeration>
void add_choice(CLI::App& command, const std::string& flag, Enumeration& value, std::span<const char* const> choices,
                const std::string& help) {
  const std::vector<std::string> names(choices.begin(), choices.end());
  const auto store = [&value, names](const std::string& name) {
    value = static_cast<Enumeration>(std::ranges::find(names, name) - names.begin());
  };
  command.add_option_function<std::string>(flag, store, help)->check(CLI::IsMember(names));
}

template <class Number>
void add_optional(CLI::App& command, const std::string& flag, std::optional<Number>& value, const std::string& help) {
  command.add_option_function<Number>(flag, [&value](const Number& given) { value = given; }, help);
}

class Parser {
 public:
  Parser() {
    app_.set_version_flag("--version", std::string("dsml ") + version());
    app_.require_subcommand(1);
    app_.footer(
        "Start with:\n  dsml init problem.toml\n  dsml select problem.toml\n\n"
        "Exit status: 0 done, 1 failure, 2 bad input, 3 target not reached, 130 interrupted.");
    add_search_commands();
    add_evaluation("evaluate", "Estimate a design's success under the model");
    add_evaluation("simulate", "Estimate a design's success on the problem's `truth`");
    add("fit", "Fit and check the model, and print it as TOML", "problem.toml");
    add("predict", "Print the posterior of g as CSV", "problem.toml --at points.csv")
        .add_option("--at", arguments_.design, "Table with a column for each feature")
        ->required();
    CLI::App& validate =
        add("validate", "Score the model on logs that it was not fitted to", "problem.toml --on other.csv");
    validate.add_option("--on", arguments_.logs, "Logs, which are read as the problem's own are")->required();
    validate.add_option("--out", arguments_.out, "Folder for validation.html (default dsml-out)");
    add("check", "Find mistakes in a problem file and its data", "problem.toml");
    add("init", "Write a commented problem file", "problem.toml --from log.csv",
        "File to write (default problem.toml), or a table to start from")
        .add_option("--from", arguments_.design, "Table whose header names the states and inputs");
    CLI::App& bench = add("bench", "Time each back end", "--json", "Problem file (default: a synthetic problem)");
    bench.add_option("--design", arguments_.design, "Table of measurement locations");
    add_optional(bench, "--time-limit", arguments_.options.time_limit, "Seconds for each whole select (default 120)");
    add("selftest", "Compare the back ends", "--backend cuda", "Problem file (default: synthetic problems)")
        .add_option("--samples", arguments_.options.samples, "The most samples of each check (default 1009)");
  }

  std::variant<Arguments, ExitStatus> parse(int count, const char* const* words, bool speaks) {
    try {
      app_.parse(count, words);
    } catch (const CLI::Success& request) {
      if (speaks) app_.exit(request);
      return kDone;
    } catch (const CLI::ParseError& error) {
      const bool has_command = !app_.get_subcommands().empty();
      const std::string cause =
          !has_command && count > 1 ? std::string("unknown command '") + words[1] + "'" : error.what();
      if (speaks) {
        std::cerr << "error: " << cause << "\n  try: dsml "
                  << (has_command ? app_.get_subcommands()[0]->get_name() + " " : "") << "--help\n";
      }
      return kBadInput;
    }
    arguments_.command = app_.get_subcommands()[0]->get_name();
    return arguments_;
  }

 private:
  CLI::App& add(const std::string& name, const std::string& purpose, const std::string& example,
                const char* optional_file = nullptr) {
    CLI::App& command = *app_.add_subcommand(name, purpose);
    command.footer("Example:\n  dsml " + name + " " + example);
    command.add_option("PROBLEM", arguments_.problem, optional_file == nullptr ? "Problem file" : optional_file)
        ->required(optional_file == nullptr);
    Options& options = arguments_.options;
    const CLI::Validator whole(
        [](const std::string& text) {
          return text.find_first_not_of("0123456789") == std::string::npos && text.size() < 20
                     ? ""
                     : "give a whole number of at most 19 digits";
        },
        "");
    command.add_option("--seed", options.seed, "Seed of all random numbers (default 1)")->check(whole);
    command.add_option("--threads", options.threads, "CPU threads (default: all cores)");
    add_choice(command, "--backend", options.backend, kBackendNames, "Where samples run (default auto)");
    add_optional(command, "--device", options.device, "Which GPU (default 0)");
    add_choice(command, "--sampler", options.sampler, kSamplerNames,
               "How g is drawn (default auto: reported figures are exact)");
    add_choice(command, "--model", options.model, kModelNames,
               "Where g is drawn from (default plausible: all the kernels that the data allows)");
    command
        .add_option_function<std::string>(
            "--mpi", [this](const std::string& mode) { arguments_.wants_mpi = mode != "off"; },
            "off ignores mpirun and srun, so that each process works alone (default auto)")
        ->check(CLI::IsMember({"auto", "off"}))
        ->envname("DSML_MPI");
    command.add_flag("--json", arguments_.json, "Print the result as JSON");
    command.add_flag("--quiet", arguments_.quiet, "No progress or notes; warnings still show");
    return command;
  }

  void add_search_commands() {
    Options& options = arguments_.options;
    CLI::App& select = add("select", "Find the smallest certified set of measurements", "problem.toml --out results");
    select.add_option("--out", arguments_.out, "Folder for the results (default dsml-out)");
    add_optional(select, "--time-limit", options.time_limit, "Seconds after which the best design so far is written");
    add_choice(select, "--stop", options.stop, std::array{"certificate", "paper"},
               "When to stop (default certificate; paper certifies nothing)");
    select.add_flag("--resume", options.resume, "Go on from the checkpoint in the --out folder");
    CLI::App& compare = add("compare", "Count the measurements that other ways of choosing need", "problem.toml");
    CLI::App& campaign = add("campaign", "Select, measure `truth` and refit, until nothing is left to measure",
                             "problem.toml --batch 2");
    campaign.add_option("--batch", options.batch, "Measurements between refits (default 1; 0 for each whole design)");
    campaign.add_option("--samples", options.samples, "Samples of the last simulation (default 10000)");
    for (CLI::App* command : {&select, &compare, &campaign}) {
      command->add_option("--effort", options.effort, "Scales the work spent on saving a point (default 1)");
      command->add_option("--width", options.width, "How much the search does at once (default 1, or 16 on a GPU)");
    }
  }

  void add_evaluation(const std::string& name, const std::string& purpose) {
    CLI::App& command = add(name, purpose, "problem.toml --design dsml-out/locations.csv --samples 20000");
    command.add_option("--design", arguments_.design, "Table of measurement locations (default: none)");
    command.add_option("--samples", arguments_.options.samples, "Number of samples (default 10000)");
    command.add_option("--trajectories", arguments_.trajectories, "Write the first samples' rollouts to this CSV file");
    command.add_option("--keep", arguments_.keep, "How many samples that file gets (default 100)")
        ->check(CLI::PositiveNumber);
    add_optional(command, "--replay", arguments_.replay, "Show this one sample step by step, counting from 0");
  }

  CLI::App app_{"dsml finds the fewest measurements after which learning-based controllers meet their constraints.",
                "dsml"};
  Arguments arguments_;
};

}  // namespace

std::variant<Arguments, ExitStatus> parse_arguments(int count, const char* const* words, bool speaks) {
  return Parser().parse(count, words, speaks);
}

}  // namespace dsml::cli
