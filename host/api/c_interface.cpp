#include <memory>

#include "dsml/dsml.h"
#include "host/expr/names.hpp"
#include "host/studies/studies.hpp"

// NOLINTBEGIN(readability-identifier-naming)
struct dsml_context {
  dsml::Options options;
  std::string error;
};

struct dsml_problem {
  dsml::engine::Plant plant;
  dsml::engine::Menu menu{plant};
  std::vector<std::string> columns = menu.columns();
};

struct dsml_result {
  int points;
  std::vector<double> locations;
  dsml::Estimate estimate;
  std::string json;
};

struct dsml_controller : dsml::Controller {
  using Controller::Controller;
};
// NOLINTEND(readability-identifier-naming)

namespace {

using dsml::InputError;

/// No exception may cross into C.
template <class Work>
int guarded(dsml_context* context, const Work& work) noexcept {
  if (context == nullptr) return DSML_BAD_INPUT;
  try {
    context->error.clear();
    return work();
  } catch (const std::exception& error) {
    context->error = error.what();
    if (dynamic_cast<const dsml::Cancelled*>(&error) != nullptr) return DSML_INTERRUPTED;
    return dynamic_cast<const InputError*>(&error) != nullptr ? DSML_BAD_INPUT : DSML_FAILURE;
  }
}

template <class T>
T* required(T* pointer, const char* name) {
  if (pointer == nullptr) throw InputError(name, "the pointer is null", "pass a valid one");
  return pointer;
}

dsml::Options with_option(dsml::Options options, const std::string& name, const std::string& value) {
  std::vector<std::string> known;
  dsml::engine::for_each_option(options, [&](const dsml::engine::OptionInfo& info, auto& /*member*/) {
    if (info.is_in_c) known.emplace_back(info.name);
  });
  if (dsml::index_of(known, name) < 0) {
    throw InputError("option", "unknown value " + dsml::expr::quote(name), dsml::expr::suggest(name, known));
  }
  dsml::engine::set_option(options, name, value);
  dsml::engine::make_threads(options);
  return options;
}

dsml::Design design_from(const dsml_problem* problem, const double* locations, int points) {
  if (points < 0) throw InputError("points", "the number is negative", "give 0 or more");
  std::vector<double> values;
  if (points > 0)
    values.assign(required(locations, "locations"),
                  dsml::kernels::strided(locations, points, dsml_feature_count(problem)));
  return required(problem, "problem")->menu.from_numbers(values);
}

const char* name_at(const std::vector<std::string>& names, int index) {
  return index < 0 || index >= std::ssize(names) ? nullptr : names[index].c_str();
}

dsml_result* make_result(const dsml_problem& problem, const dsml::Design& design, const dsml::Estimate& estimate,
                         std::string json) {
  return new dsml_result{static_cast<int>(design.points.size()), problem.menu.to_numbers(design), estimate,
                         std::move(json)};
}

}  // namespace

const char* dsml_version() { return dsml::version(); }

dsml_context* dsml_context_create() { return new (std::nothrow) dsml_context{}; }
void dsml_context_destroy(dsml_context* context) { delete context; }
const char* dsml_error_message(const dsml_context* context) {
  return context == nullptr ? "the context is null" : context->error.c_str();
}

int dsml_set_option(dsml_context* context, const char* name, const char* value) {
  return guarded(context, [&] {
    context->options = with_option(context->options, required(name, "name"), required(value, "value"));
    return DSML_OK;
  });
}

void dsml_set_cancel_callback(dsml_context* context, int (*cancelled)(void*), void* user) {
  if (context != nullptr) {
    context->options.cancelled = [cancelled, user] { return cancelled != nullptr && cancelled(user) != 0; };
  }
}

void dsml_set_cuda_stream(dsml_context* context, void* stream) {
  if (context != nullptr) context->options.cuda_stream = stream;
}

int dsml_problem_load(dsml_context* context, const char* path, dsml_problem** problem) {
  return guarded(context, [&] {
    *required(problem, "problem") = nullptr;
    *problem = new dsml_problem{dsml::engine::Plant(dsml::load_problem(required(path, "path")))};
    return DSML_OK;
  });
}

int dsml_problem_parse(dsml_context* context, const char* toml, const char* directory, dsml_problem** problem) {
  return guarded(context, [&] {
    *required(problem, "problem") = nullptr;
    *problem = new dsml_problem{
        dsml::engine::Plant(dsml::parse_problem(required(toml, "toml"), directory == nullptr ? "" : directory))};
    return DSML_OK;
  });
}

void dsml_problem_destroy(dsml_problem* problem) { delete problem; }

int dsml_feature_count(const dsml_problem* problem) {
  return problem == nullptr ? 0 : static_cast<int>(problem->columns.size());
}

const char* dsml_feature_name(const dsml_problem* problem, int index) {
  return problem == nullptr ? nullptr : name_at(problem->columns, index);
}

int dsml_select(dsml_context* context, const dsml_problem* problem, dsml_result** result) {
  return guarded(context, [&] {
    *required(result, "result") = nullptr;
    const dsml::Selection selection = dsml::select(required(problem, "problem")->plant.problem(), context->options);
    *result = make_result(*problem, selection.design, selection.certificate, dsml::to_json(selection));
    if (selection.status == dsml::Status::kCertified) return DSML_OK;
    context->error = selection.reason;
    if (selection.status == dsml::Status::kDoubtful) return DSML_DOUBTFUL;
    return selection.status == dsml::Status::kInterrupted ? DSML_INTERRUPTED : DSML_NOT_REACHED;
  });
}

int dsml_evaluate(dsml_context* context, const dsml_problem* problem, const double* locations, int points,
                  dsml_result** result) {
  return guarded(context, [&] {
    *required(result, "result") = nullptr;
    const dsml::Evaluation evaluation = dsml::evaluate(required(problem, "problem")->plant.problem(),
                                                       design_from(problem, locations, points), context->options);
    *result = make_result(*problem, evaluation.design, evaluation.estimate, dsml::to_json(evaluation));
    return DSML_OK;
  });
}

int dsml_validate(dsml_context* context, const dsml_problem* problem, const char* path, dsml_result** result) {
  return guarded(context, [&] {
    *required(result, "result") = nullptr;
    const dsml::Validation validation =
        dsml::validate(required(problem, "problem")->plant.problem(), {{required(path, "path")}}, context->options);
    *result = make_result(*problem, {}, {}, dsml::to_json(validation));
    return DSML_OK;
  });
}

int dsml_result_point_count(const dsml_result* result) { return result == nullptr ? 0 : result->points; }
const double* dsml_result_locations(const dsml_result* result) {
  return result == nullptr ? nullptr : result->locations.data();
}
double dsml_result_probability(const dsml_result* result) {
  return result == nullptr ? 0 : result->estimate.probability;
}
double dsml_result_lower_bound(const dsml_result* result) { return result == nullptr ? 0 : result->estimate.lower; }
const char* dsml_result_json(const dsml_result* result) { return result == nullptr ? "" : result->json.c_str(); }
void dsml_result_destroy(dsml_result* result) { delete result; }

int dsml_controller_create(dsml_context* context, const dsml_problem* problem, const char* task,
                           dsml_controller** controller) {
  return guarded(context, [&] {
    *required(controller, "controller") = nullptr;
    *controller = new dsml_controller(required(problem, "problem")->plant.problem(), {task == nullptr ? "" : task},
                                      context->options);
    return DSML_OK;
  });
}

int dsml_controller_of_run(dsml_context* context, const dsml_problem* problem, const double* locations, int runs,
                           int run, dsml_controller** controller) {
  return guarded(context, [&] {
    *required(controller, "controller") = nullptr;
    *controller = new dsml_controller(required(problem, "problem")->plant.problem(),
                                      {"", design_from(problem, locations, runs), run}, context->options);
    return DSML_OK;
  });
}

const char* dsml_controller_reading(const dsml_controller* controller, int index) {
  return controller == nullptr ? nullptr : name_at(controller->readings(), index);
}
const char* dsml_controller_input(const dsml_controller* controller, int index) {
  return controller == nullptr ? nullptr : name_at(controller->inputs(), index);
}
void dsml_controller_reset(dsml_controller* controller) {
  if (controller != nullptr) controller->reset();
}

int dsml_controller_step(dsml_context* context, dsml_controller* controller, const double* readings, double* inputs) {
  return guarded(context, [&] {
    const std::size_t count = required(controller, "controller")->readings().size();
    required(inputs, "inputs");
    std::ranges::copy(controller->step({required(readings, "readings"), count}), inputs);
    return DSML_OK;
  });
}

void dsml_controller_destroy(dsml_controller* controller) { delete controller; }
