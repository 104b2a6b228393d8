#include "host/rig/drawn_plant.hpp"

#include <utility>

#include "host/compile/step_graph.hpp"
#include "host/inference/filtering/filter_fit.hpp"
#include "host/numeric/dense.hpp"

namespace dsml::engine {

PlantFamily::PlantFamily(const Plant& model, const Posterior& posterior, const std::vector<Matrix>& paths)
    : plant(model),
      belief(with_sites_along(*posterior.filter, count_shared_parameters(model), paths)),
      names(model.arguments().begin(), model.arguments().begin() + model.time_argument() + 1) {
  constexpr double kFirstRidge = 1e-14;
  for (double ridge = kFirstRidge; !numeric::cholesky(root = belief.covariance); ridge *= 10) {
    if (ridge > 1) throw InputError("model", "its posterior is not finite", "change the units");
    for (int index = 0; index < root.rows(); ++index) belief.covariance(index, index) += ridge;
  }
  std::ranges::transform(plant.problem().parameters, std::back_inserter(names), &Parameter::name);
  nominal.resize(names.size());
  for (const Task& task : plant.problem().tasks) {
    for (const auto& [name, law] : task.vary) {
      if (index_of(names, name) >= 0) continue;
      names.push_back(name);
      nominal.push_back(expr::Formula(plant.vocabulary(), {}, {name, plant.where("define." + name)}, "")({}));
    }
  }
  const auto first_noise = static_cast<int>(names.size());
  nominal.resize(first_noise + plant.part_count());
  expr::Graph graph(static_cast<int>(nominal.size()));
  expr::Scope scope;
  for (int index = 0; index < first_noise; ++index) scope.values[names[index]] = expr::Graph::variable(index);
  const Disturbances disturbances{mean_of_g(plant, graph),
                                  [&](int part) { return expr::Graph::variable(first_noise + part); }};
  const std::vector<expr::Value> next = compile_equations(plant, scope, graph, &disturbances).next;
  const std::vector<expr::Value> sensed = compile_sensors(plant, scope, graph);
  step = {plant.vocabulary(), graph, next};
  sense = {plant.vocabulary(), graph, sensed};
}

DrawnPlant::DrawnPlant(const PlantFamily& family, const std::map<std::string, std::string>& aliases,
                       numeric::Random& random)
    : family_(family), plant_(family.plant), aliases_(aliases), scores_(family.belief.joint->normal) {
  for (int column = 0; column < family.root.columns(); ++column) {
    const double normal = random.normal();
    for (int row = column; row < family.root.rows(); ++row) scores_[row] += family.root(row, column) * normal;
  }
  for (int first = count_shared_parameters(plant_); const auto& sites : family.belief.joint->sites) {
    Process& own = processes_.emplace_back(*sites);
    std::copy_n(scores_.begin() + first, own.data.rows(), own.innovations.data());
    means_.emplace_back(own);
    first += own.data.rows();
  }
}

Signals DrawnPlant::reset(std::uint64_t seed, const Signals& initial) {
  random_ = {seed, 0};
  values_ = family_.nominal;
  unsettled_.clear();
  for (int state = 0; state < plant_.state_count(); ++state) {
    const std::string& name = plant_.part(state).name;
    if (initial.contains(name)) continue;
    const auto& starts = task_ == nullptr ? plant_.problem().log_initial : task_->initial;
    const Initial start = starts.contains(name) ? starts.at(name) : Initial{};
    if (!start.first_expression.empty()) unsettled_.push_back(state);
    values_[state] = start.first + (start.law == Initial::Law::kNormal ? start.second * random_.normal() : 0);
  }
  for (int place = plant_.time_argument() + 1, shared = 0; const Parameter& own : plant_.problem().parameters) {
    values_[place++] = value_at_score(own.prior, own.each_run ? random_.normal() : scores_[shared++]);
  }
  for (const auto& [name, value] : initial) values_.at(index_of(family_.names, name)) = value;
  return read();
}

Signals DrawnPlant::step(const Signals& inputs) {
  for (const auto& [name, value] : inputs) values_.at(index_of(family_.names, name)) = value;
  for (const int state : std::exchange(unsettled_, {})) {
    const auto input = inputs.find(plant_.problem().log_initial.at(plant_.part(state).name).first_expression);
    if (input != inputs.end()) values_[state] = input->second;
  }
  for (int part = 0; part < plant_.part_count(); ++part)
    values_[family_.names.size() + part] = family_.belief.settings.noise_stds[part] * random_.normal();
  const std::vector<double> registers = family_.step.run(values_, [&](int gp, kernels::Operands features) {
    std::vector<double> point(processes_[gp].kernel.features);
    for (int feature = 0; feature < std::ssize(point); ++feature) point[feature] = features[feature];
    return std::ranges::all_of(point, kernels::is_tame) ? means_[gp](point) : NAN;
  });
  for (int state = 0; state < plant_.state_count(); ++state) values_[state] = family_.step.value(registers, state);
  values_[plant_.time_argument()] += 1;
  return read();
}

Signals DrawnPlant::read() {
  const std::vector<double> registers = family_.sense.run(values_);
  Signals readings;
  for (int sensor = 0; sensor < plant_.sensor_count(); ++sensor) {
    const std::string& name = plant_.sensors()[sensor].name;
    const double value = truth_[name] = family_.sense.value(registers, sensor);
    if (plant_.sensors()[sensor].hidden) continue;
    const double noise = plant_.has_sensor(sensor) ? family_.belief.settings.sensor_stds[sensor] * random_.normal() : 0;
    readings[aliases_.contains(name) ? aliases_.at(name) : name] = value + noise;
  }
  return readings;
}

Signals DrawnPlant::state() {
  for (int place = plant_.time_argument() + 1; const Parameter& own : plant_.problem().parameters)
    truth_[own.name] = values_[place++];
  return truth_;
}

}  // namespace dsml::engine
