// `export`: chooses a controller, tries it in the precision that is asked for, and writes it out.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <sstream>

#include "host/export/sources.hpp"
#include "host/io/output.hpp"
#include "host/io/text.hpp"
#include "host/logs/fingerprint.hpp"
#include "host/studies/plant_checks.hpp"
#include "host/studies/studies.hpp"

namespace dsml::engine {
namespace {

constexpr int kRehearsals = 8;
constexpr std::size_t kMostStoredSteps = 100;
constexpr int kLongestRehearsal = 400;
/// Floats may move an input by this share of what the noise does, or by this share of its size.
constexpr double kMostDeparture = 0.5;
constexpr double kFloatShare = 2e-5;
/// The check allows for another libm and compiler: in doubles this share of an input's size, in floats so many times
/// the largest gap here.
constexpr double kCheckedShare = 1e-7;
constexpr double kCheckedGaps = 4;
constexpr std::array kRidgeShares = {0.0, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3};

Role role_of(const Plant& plant, const ControllerChoice& choice) {
  if (choice.run != 0 || !choice.design.points.empty()) {
    if (!choice.task.empty())
      throw InputError("--task", "both a task and a run are named", "give --task, or --design with --run");
    const std::vector<Item> runs = Menu(plant).read(choice.design).runs();
    if (choice.run >= 1 && choice.run <= std::ssize(runs)) return {.run = runs[choice.run - 1]};
    throw InputError("--run", fmt::format("the design has {} run(s), and no run {}", runs.size(), choice.run),
                     "give a design of runs, and count them from 1 as its worksheet does");
  }
  std::vector<std::string> names;
  std::ranges::transform(plant.problem().tasks, std::back_inserter(names), &Task::name);
  if (choice.task.empty() && names.size() == 1) return {};
  if (const int task = index_of(names, choice.task); task >= 0) return {task};
  throw InputError("--task", choice.task.empty() ? "no task is named" : "there is no task " + expr::quote(choice.task),
                   choice.task.empty() ? expr::list_choices(names) : expr::suggest(choice.task, names));
}

const Task& task_of(const Plant& plant, const Role& role) {
  return role.run ? plant.problem().experiments[role.run->experiment].task : plant.problem().tasks[role.task];
}

std::string choose_id(const std::string& given, const std::string& task) {
  std::string id = given.empty() ? task : given;
  std::ranges::replace_if(id, [](unsigned char letter) { return letter >= 0x80 || std::isalnum(letter) == 0; }, '_');
  const bool is_sound = !id.empty() && std::isalpha(static_cast<unsigned char>(id[0])) != 0 && id != "math" &&
                        id != "stdint" && id != "stdio";
  if (given.empty()) return is_sound ? id : "controller_" + id;
  if (is_sound && id == given) return id;
  throw InputError("--name", expr::quote(given) + " cannot start the names of C, or is that of one of its headers",
                   "use English letters, digits and _, and start with a letter");
}

/// The header of its column, and the comment beside its name in the problem file.
std::map<std::string, std::string> find_units(const Plant& plant) {
  const Problem& problem = plant.problem();
  std::vector<std::string> lines(1);
  std::istringstream text(problem.text);
  for (std::string line; std::getline(text, line);) lines.push_back(line);
  std::map<std::string, std::string> units;
  const auto add = [&](const std::string& name, const std::string& key) {
    std::vector<std::string> known;
    const std::string line =
        problem.lines.contains(key) && problem.lines.at(key) < std::ssize(lines) ? lines[problem.lines.at(key)] : "";
    if (const std::size_t mark = line.find('#', line.rfind('"') + 1); mark != std::string::npos)
      known.emplace_back(io::trim(line.substr(mark + 1)));
    if (const auto column = problem.data_settings.columns.find(name); column != problem.data_settings.columns.end()) {
      const Column& own = column->second;
      known.push_back(
          fmt::format("{}the logs' {}{}{}", own.derivative ? "the derivative of " : "", expr::quote(own.header),
                      own.scale != 1 || own.offset != 0 ? fmt::format(" times {} plus {}", own.scale, own.offset) : "",
                      own.lag > 0 ? fmt::format(", {} step(s) earlier", own.lag) : ""));
    }
    if (!known.empty()) units[name] = fmt::format("{}", fmt::join(known, "; "));
  };
  for (int state = 0; state < plant.state_count(); ++state)
    add(plant.part(state).name, fmt::format("state[{}].name", state));
  for (int index = 0; const Output& output : problem.outputs) add(output.name, fmt::format("output[{}].name", index++));
  for (int index = 0; const std::string& name : problem.inputs) add(name, fmt::format("inputs[{}]", index++));
  return units;
}

std::vector<std::string> tell_origin(const Plant& plant, const Posterior& posterior, const Role& role,
                                     const std::string& title, std::uint64_t seed) {
  const Problem& problem = plant.problem();
  std::vector<std::string> origin = {
      fmt::format("It is that of {} in {} (fingerprint {:016x}), with --seed {}.", title,
                  problem.file.empty() ? "a problem" : std::filesystem::path(problem.file).filename().string(),
                  fingerprint(plant), seed),
      fmt::format("It has learnt from {} steps of logs, under {} kernels, and learns no more.", posterior.dataset.rows,
                  name_of(posterior.kernels))};
  for (const std::string& source : posterior.dataset.sources)
    origin.push_back("  log: " + std::filesystem::path(source).filename().string());
  for (const ParameterEstimate& own : posterior.parameters)
    origin.push_back(fmt::format("  {} = {:.6g}", own.name, own.estimate));
  for (std::size_t index = 0; role.run && index < role.run->values.size(); ++index)
    origin.push_back(fmt::format("  {} = {}", parameters_of(problem.experiments[role.run->experiment])[index],
                                 role.run->values[index]));
  if (problem.step) origin.push_back(fmt::format("A step lasts {} of the problem's units of time.", *problem.step));
  origin.push_back(fmt::format("A certificate covers its first {} steps. Later ones follow the same laws.",
                               task_of(plant, role).horizon));
  return origin;
}

/// The readings of some samples, as they are and with one more step's noise.
struct Rehearsals {
  Rehearsals(const Plant& plant, const Posterior& posterior, const Role& role, std::uint64_t seed) {
    Plan plan = posterior.plan(plant);
    plan.shorten(kLongestRehearsal);
    Simulator simulator(plan, seed, {});
    numeric::Random random(seed, 0);
    const std::size_t count = plant.readings().size();
    for (std::uint64_t number = 0; number < kRehearsals; ++number) {
      const Trace trace = simulator.sample({.design = role.run ? Design{{*role.run}} : Design{},
                                            .first = kernels::sample_number(kernels::Stream::kPilot, number),
                                            .question = role.run ? Question::kSafety : Question::kSuccess});
      const Rollout& rollout = role.run ? trace.runs[0] : trace.tasks[role.task];
      std::vector<double> levels = noise_levels(plant, posterior, rollout);
      levels.resize(plant.sensor_count());
      plain.emplace_back();
      noisy.emplace_back();
      for (int step = 0; step < rollout.last_step(); ++step) {
        noisy.back().push_back(plain.back().emplace_back(rollout.readings(step, count)));
        for (int sensor = 0, place = 0; sensor < plant.sensor_count(); ++sensor) {
          if (plant.sensors()[sensor].hidden) continue;
          const double blur = plant.has_sensor(sensor) ? posterior.dataset.sensor_stds[sensor] : 0;
          noisy.back().back()[place++] +=
              std::hypot(blur, kernels::is_tame(levels[sensor]) ? levels[sensor] : 0) * random.normal();
        }
      }
    }
  }

  std::vector<StepRows> plain;
  std::vector<StepRows> noisy;
};

/// Of each input, between two controllers' replays.
struct Gaps {
  Gaps(const std::vector<StepRows>& expected, const std::vector<StepRows>& found, std::size_t inputs)
      : typical(inputs), largest(inputs), size(inputs) {
    double count = 0;
    for (std::size_t episode = 0; episode < expected.size(); ++episode) {
      for (std::size_t step = 0; step < expected[episode].size(); ++step, ++count) {
        for (std::size_t input = 0; input < inputs; ++input) {
          const double value = expected[episode][step][input];
          const double gap = step < found[episode].size() ? std::fabs(found[episode][step][input] - value) : INFINITY;
          typical[input] += gap * gap;
          largest[input] = std::max(largest[input], gap);
          size[input] = std::max(size[input], std::fabs(value));
        }
      }
    }
    for (double& sum : typical) sum = std::sqrt(sum / std::max(1.0, count));
  }

  std::vector<double> typical;
  std::vector<double> largest;
  std::vector<double> size;
};

std::vector<StepRows> replay_all(decltype(&replay_in_doubles) replay, const CompiledController& controller,
                                 const std::vector<StepRows>& readings) {
  std::vector<StepRows> inputs(readings.size());
  std::ranges::transform(readings, inputs.begin(), [&](const StepRows& rows) { return replay(controller, rows); });
  return inputs;
}

/// Replaces the controller by the form that keeps closest to it in floats, and gives that departure.
double fit_into_floats(CompiledController& controller, const Rehearsals& readings,
                       const std::vector<StepRows>& expected, std::vector<double>& tolerances) {
  const std::size_t count = controller.inputs.size();
  const Gaps noise(expected, replay_all(replay_in_doubles, controller, readings.noisy), count);
  const CompiledController given = controller;
  double least = INFINITY;
  std::string cause = "a value would not be finite";
  for (const double share : kRidgeShares) {
    CompiledController trial = with_smaller_weights(given, share);
    const Gaps gaps(expected, replay_all(replay_in_floats, trial, readings.plain), count);
    std::vector<double> ratios(count + 1);
    for (std::size_t input = 0; input < count; ++input) {
      if (gaps.typical[input] > 0)
        ratios[input] =
            gaps.typical[input] / std::max(noise.typical[input], kFloatShare * gaps.size[input] / kMostDeparture);
    }
    const auto worst = std::ranges::max_element(ratios) - ratios.begin();
    if (!(ratios[worst] < least)) continue;
    least = ratios[worst];
    if (least > 0)
      cause = fmt::format("the input {} would be off by {:.3g}, where the noise moves it by {:.3g}",
                          expr::quote(given.inputs[worst]), gaps.typical[worst], noise.typical[worst]);
    for (std::size_t input = 0; input < count; ++input)
      tolerances[input] = (kCheckedGaps * gaps.largest[input]) + (kFloatShare * gaps.size[input]);
    controller = std::move(trial);
  }
  if (least <= kMostDeparture) return least;
  throw InputError("--float", "in single precision, " + cause,
                   "leave --float out; or take large offsets out of the states, as in degrees Celsius for kelvins, so "
                   "that seven digits are enough");
}

}  // namespace

CompiledController compile_choice(const Plant& plant, const ControllerChoice& choice, const Options& options) {
  const Role role = role_of(plant, choice);
  outline_plan(plant);
  return {plant, *infer(plant, options, Scrutiny::kNone), role};
}

Export export_sources(const Plant& plant, const ControllerChoice& choice, const ExportOptions& how,
                      const Options& options) {
  const Role role = role_of(plant, choice);
  SourceFacts facts{choose_id(how.name, task_of(plant, role).name), how.single_precision};
  outline_plan(plant);
  const SharedPosterior posterior = infer(plant, options, Scrutiny::kControllers);
  CompiledController controller(plant, *posterior, role);
  if (controller.plan.has_instruction(kernels::Op::kCall)) {
    throw InputError(controller.title, "it calls functions in C++, whose source dsml does not have",
                     "write them as expressions or networks, or use dsml::Controller");
  }
  facts.origin = tell_origin(plant, *posterior, role, controller.title, options.seed);
  facts.units = find_units(plant);
  const Rehearsals readings(plant, *posterior, role, options.seed);
  const std::vector<StepRows> expected = replay_all(replay_in_doubles, controller, readings.plain);
  const auto longest = std::ranges::max_element(expected, {}, &StepRows::size) - expected.begin();
  facts.readings = readings.plain[longest];
  facts.inputs = expected[longest];
  if (facts.inputs.empty())
    throw InputError(controller.title, "it fails in its first step, in every sample",
                     "see why with `dsml evaluate --replay 0`");
  facts.inputs.resize(std::min(facts.inputs.size(), kMostStoredSteps));
  facts.readings.resize(facts.inputs.size());
  for (const double size : Gaps(expected, expected, controller.inputs.size()).size)
    facts.tolerances.push_back(kCheckedShare * size);

  Export result{host_run(options, posterior.get()),
                facts.id,
                {},
                controller.readings,
                controller.inputs,
                state_bytes(controller, facts.is_single),
                table_bytes(controller, facts.is_single)};
  result.run.backend.reason = "controllers are tried on the CPU";
  if (facts.is_single) result.departure = fit_into_floats(controller, readings, expected, facts.tolerances);
  if (!how.out.empty()) io::make_folder(how.out);
  for (const auto& [name, text] : write_sources(controller, facts)) {
    // An earlier source beside the new one would be compiled with it.
    const std::vector<std::filesystem::path> paths =
        io::write_file(how.out / name, text, {"", io::files_of(plant.problem()), ".txt"});
    result.files.push_back(paths[0]);
    if (paths.size() > 1)
      result.run.notes.push_back(fmt::format("the earlier {} is kept as {}", name, paths[1].string()));
  }
  return result;
}

}  // namespace dsml::engine
