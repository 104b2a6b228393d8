#include "host/cli/arguments.hpp"

#include <CLI/CLI.hpp>
#include <iostream>

#include "dsml/dsml.hpp"
#include "host/expr/names.hpp"
#include "host/options/table.hpp"

namespace dsml::cli {
namespace {

template <class Value>
CLI::Option* add_member(CLI::App& command, const std::string& flag, Value& value, const std::string& help) {
  if constexpr (std::is_enum_v<Value>) {
    const std::vector<std::string> names(engine::choices_of(value).begin(), engine::choices_of(value).end());
    const auto store = [&value, names](const std::string& name) { value = static_cast<Value>(index_of(names, name)); };
    return command.add_option_function<std::string>(flag, store, help)->check(CLI::IsMember(names));
  } else if constexpr (std::is_same_v<Value, bool>) {
    return command.add_flag(flag, value, help);
  } else {
    return command.add_option(flag, value, help);
  }
}

template <class Number>
CLI::Option* add_member(CLI::App& command, const std::string& flag, std::optional<Number>& value,
                        const std::string& help) {
  return command.add_option_function<Number>(flag, [&value](const Number& given) { value = given; }, help);
}

class Parser {
 public:
  Parser() {
    app_.set_version_flag("--version", std::string("dsml ") + version());
    app_.require_subcommand(1);
    app_.footer(
        "Start with:\n  dsml init problem.toml\n  dsml select problem.toml\n\n"
        "Exit status: 0 done, 1 failure, 2 bad input, 3 target not reached, 4 doubtful, 130 interrupted.");
    add("select", "Find the smallest certified set of measurements", "problem.toml --out results")
        .add_option("--out", arguments_.out, "Folder for the results (default dsml-out)");
    add("compare", "Count the measurements that other ways of choosing need", "problem.toml");
    add("campaign", "Select, measure `truth` and refit, until nothing is left to measure", "problem.toml --batch 2");
    add_evaluation("evaluate", "Estimate a design's success under the model");
    add_evaluation("simulate", "Estimate a design's success on the problem's `truth`");
    add("fit", "Fit and check the model, and print it as TOML", "problem.toml")
        .add_option("--out", arguments_.out, "Folder for suggested.toml, if there is a doubt (default dsml-out)");
    add("predict", "Print the posterior of g as CSV", "problem.toml --at points.csv")
        .add_option("--at", arguments_.design, "Table with a column for each feature")
        ->required();
    CLI::App& validate =
        add("validate", "Score the model on logs that it was not fitted to", "problem.toml --on other.csv");
    validate.add_option("--on", arguments_.logs,
                        "Logs, which are read as the problem's own are (default: data.holdout)");
    validate.add_option("--out", arguments_.out, "Folder for validation.html (default dsml-out)");
    CLI::App& exported =
        add("export", "Write a controller as source that needs only libm", "problem.toml --task hold --out firmware");
    exported.add_option("--task", arguments_.choice.task, "Whose controller (default: the only task)");
    exported.add_option("--design", arguments_.design, "Table of runs, in place of --task");
    exported.add_option("--run", arguments_.choice.run, "Which of its runs, from 1");
    exported.add_option("--out", arguments_.out, "Folder for the files (default dsml-out)");
    exported.add_option("--name", arguments_.exported.name, "Prefix of all names (default: from the task's)");
    exported.add_flag("--float", arguments_.exported.single_precision, "Single precision throughout");
    add("check", "Find mistakes in a problem file and its data", "problem.toml");
    add("init", "Write a commented problem file", "problem.toml --from log.csv",
        "File to write (default problem.toml), or a table to start from")
        .add_option("--from", arguments_.design, "Table whose header names the states and inputs");
    add("bench", "Time each back end", "--json", "Problem file (default: a synthetic problem)")
        .add_option("--design", arguments_.design, "Table of measurement locations");
    add("selftest", "Compare the back ends", "--backend cuda", "Problem file (default: synthetic problems)");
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
    const CLI::Validator whole(
        [](const std::string& text) {
          return text.find_first_not_of("0123456789") == std::string::npos && text.size() < 20
                     ? ""
                     : "give a whole number of at most 19 digits";
        },
        "");
    engine::for_each_option(arguments_.options, [&](const engine::OptionInfo& info, auto& member) {
      const std::string_view commands = info.commands;
      if (commands.empty() || commands.find(name) != std::string_view::npos) {
        add_member(command, std::string("--") + info.name, member, info.help);
      }
    });
    command.get_option("--seed")->check(whole);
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

  void add_evaluation(const std::string& name, const std::string& purpose) {
    CLI::App& command = add(name, purpose, "problem.toml --design dsml-out/locations.csv --samples 20000");
    command.add_option("--design", arguments_.design, "Table of measurement locations (default: none)");

    command.add_option("--trajectories", arguments_.trajectories, "Write the first samples' rollouts to this CSV file");
    command.add_option("--keep", arguments_.keep, "How many samples that file gets (default 100)")
        ->check(CLI::PositiveNumber);
    add_member(command, "--replay", arguments_.replay, "Show this one sample step by step, counting from 0");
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
