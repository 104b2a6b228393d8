#include "host/rig/play.hpp"

#include <fmt/format.h>

namespace dsml::engine {

void RigLink::fail(const std::string& why, const std::string& remedy) const {
  throw RigFault(fmt::format("{}, step {}: {}\n  try: {}", title_, step_, why, remedy));
}

Signals RigLink::ask(const std::function<Signals()>& call) const {
  try {
    return call();
  } catch (const Cancelled&) {
    throw;
  } catch (const std::exception& error) {
    fail(fmt::format("the rig raised an error: {}", error.what()), "make the rig safe, and mend the cause");
  }
}

std::vector<double> RigLink::readings_in(const Signals& signals) const {
  std::vector<double> readings;
  for (const State& sensor : plant_.sensors()) {
    if (sensor.hidden) continue;
    // A rig may also speak as its logs do.
    const auto& columns = plant_.problem().data_settings.columns;
    const auto mapped = signals.contains(sensor.name) ? columns.end() : columns.find(sensor.name);
    const bool is_mapped = mapped != columns.end() && mapped->second.lag == 0 && !mapped->second.derivative;
    Column column = is_mapped ? mapped->second : Column{sensor.name};
    if (const std::string stem = sensor.name.substr(0, sensor.name.rfind(kReadEnding));
        is_mapped && signals.contains(stem))
      column = {stem};
    if (!signals.contains(column.header)) {
      fail("the rig gave no reading of " + expr::quote(sensor.name),
           "return it under that name, or give the state hidden = true");
    }
    if (!kernels::is_tame(readings.emplace_back((signals.at(column.header) * column.scale) + column.offset))) {
      fail(fmt::format("the rig's reading of {} is {}", expr::quote(sensor.name), readings.back()), "check its sensor");
    }
  }
  return readings;
}

std::vector<double> RigLink::reset(const std::string& title, numeric::Random& random, const Signals& initial) {
  title_ = title;
  step_ = 0;
  // Many simulators take no larger seed.
  const int seed = random.below(std::numeric_limits<int>::max());
  return readings_in(ask([&] { return rig_.reset(seed, initial); }));
}

std::vector<double> RigLink::step(std::span<const double> inputs) {
  Signals named;
  for (std::size_t input = 0; input < inputs.size(); ++input) named[plant_.problem().inputs[input]] = inputs[input];
  ++step_;
  return readings_in(ask([&] { return rig_.step(named); }));
}

Signals RigLink::state() {
  return ask([&] { return rig_.state(); });
}

namespace {

Signals draw_start(const CompiledController& controller, numeric::Random& random) {
  Signals initial;
  for (const auto& [name, law] : controller.starts) {
    initial[name] =
        law.centre + (law.spread * (law.law == kernels::Law::kUniform ? random.uniform() : random.normal()));
  }
  return initial;
}

void judge(const Controller& controller, Take& take) {
  for (int index = 0; index < std::ssize(take.worst); ++index) {
    if (const std::optional<double> value = controller.constraint(index))
      take.worst[index] = std::max(take.worst[index], std::isfinite(*value) ? *value : INFINITY);
  }
}

}  // namespace

std::vector<CompiledController> compile_tasks(const Plant& plant, const Posterior& posterior) {
  std::vector<CompiledController> tasks;
  tasks.reserve(plant.problem().tasks.size());
  for (int task = 0; task < std::ssize(plant.problem().tasks); ++task)
    tasks.emplace_back(plant, posterior, Role{task}, Judging::kOn);
  return tasks;
}

Take play(RigLink& rig, const CompiledController& controller, numeric::Random& random, const PlayHooks& hooks) {
  Controller own(controller);
  Take take{std::vector<double>(controller.task().constraint_count, -INFINITY)};
  std::vector<double> row = rig.reset(controller.title, random, draw_start(controller, random));
  for (int step = 0;; ++step) {
    for (const auto& [name, value] : rig.state()) {
      if (const int place = index_of(controller.judged, name); place >= 0) own.tell(place, value);
    }
    const std::optional<std::vector<double>> inputs = own.try_step(row);
    take.has_diverged = !inputs;
    if (inputs) judge(own, take);
    if (!inputs) std::ranges::fill(take.worst, INFINITY);
    const bool is_cancelled = hooks.cancelled && hooks.cancelled();
    const bool ends =
        !inputs || is_cancelled || step == controller.task().horizon || (hooks.stops_at_limit && !take.succeeded());
    if (inputs && !ends) row.insert(row.end(), inputs->begin(), inputs->end());
    row.resize(controller.readings.size() + controller.inputs.size(), NAN);
    if (hooks.on_row) hooks.on_row(row);
    if (is_cancelled) throw Cancelled();
    if (!inputs || ends) return take;
    row = rig.step(*inputs);
  }
}

std::vector<double> measure_point(const Plant& plant, RigLink& rig, const Item& point, numeric::Random& random) {
  const std::vector<double> setting = plant.setting(point.values);
  Signals initial;
  for (int state = 0; state < plant.state_count(); ++state) initial[plant.part(state).name] = setting[state];
  const std::span<const double> inputs = std::span(setting).subspan(plant.state_count(), plant.problem().inputs.size());
  std::vector<double> row = rig.reset("a measurement", random, initial);
  row.insert(row.end(), inputs.begin(), inputs.end());
  std::ranges::copy(rig.step(inputs), std::back_inserter(row));
  return row;
}

std::vector<std::string> log_headers(const Plant& plant, bool is_point) {
  std::vector<std::string> headers = plant.readings();
  std::ranges::copy(plant.problem().inputs, std::back_inserter(headers));
  for (const std::string& name : is_point ? plant.readings() : std::vector<std::string>{})
    headers.push_back(name + "_next");
  return headers;
}

Estimate summarise_takes(const Plant& plant, const std::vector<std::vector<Take>>& takes) {
  const Problem& problem = plant.problem();
  const DesignGoal goal = problem.design.value_or(DesignGoal{.delta = kUsualDelta});
  Estimate result{.confidence = goal.confidence, .samples = std::ssize(takes), .sampler = "rig"};
  if (takes.empty()) return result;
  const auto count = [&](const auto& holds) { return std::ranges::count_if(takes, holds); };
  const auto share = [&](std::int64_t some) { return static_cast<double>(some) / static_cast<double>(takes.size()); };
  result.successes = count([](const auto& row) { return std::ranges::all_of(row, &Take::succeeded); });
  result.diverged = count([](const auto& row) { return std::ranges::any_of(row, &Take::has_diverged); });
  result.probability = share(result.successes);
  result.lower = numeric::lower_bound({result.successes, result.samples}, (1 - goal.confidence) / 2);
  result.upper = numeric::upper_bound({result.successes, result.samples}, (1 - goal.confidence) / 2);
  for (std::size_t index = 0; index < problem.tasks.size(); ++index) {
    const Task& task = problem.tasks[index];
    TaskOutcome outcome{task.name, share(count([&](const auto& row) { return row[index].succeeded(); }))};
    for (int place = 0; place < std::ssize(task.require); ++place) {
      std::vector<double> worst(takes.size());
      std::ranges::transform(takes, worst.begin(), [&](const auto& row) { return row[index].worst[place]; });
      const double margin = -numeric::upper_level(worst, goal.delta);
      outcome.constraints.push_back(
          {task.require[place], share(std::ranges::count_if(worst, [](double value) { return value <= 0; })),
           window_of(task, place), std::isfinite(margin) ? std::optional(margin) : std::nullopt});
    }
    result.tasks.push_back(std::move(outcome));
  }
  return result;
}

}  // namespace dsml::engine
