// The C++ API for python/dsml. Results cross over as the JSON that the program prints.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>
#include <pybind11/stl/filesystem.h>

#include <chrono>

#include "dsml/dsml.hpp"
#include "host/options/table.hpp"

namespace {

namespace py = pybind11;
using namespace dsml;
using Clock = std::chrono::steady_clock;

constexpr std::chrono::milliseconds kSignalInterval{50};

/// Runs `work(options)` without the GIL, and lets Ctrl-C end it.
template <class Work>
std::string run(Options options, const Work& work) {
  bool interrupted = false;
  options.cancelled = [&interrupted, next = Clock::now()]() mutable {
    if (interrupted || Clock::now() < next) return interrupted;
    next = Clock::now() + kSignalInterval;
    const py::gil_scoped_acquire gil;
    interrupted = PyErr_CheckSignals() != 0;
    return interrupted;
  };
  options.notice = [](const std::string& text) {
    const py::gil_scoped_acquire gil;
    py::module_::import("logging").attr("getLogger")("dsml").attr("warning")("%s", text);
  };
  std::string json;
  try {
    const py::gil_scoped_release no_gil;
    json = work(options);
  } catch (const Error&) {
    if (!interrupted) throw;
  }
  if (interrupted) throw py::error_already_set();
  return json;
}

template <auto kFunction>
std::string run_on_problem(const Problem& problem, const Options& options) {
  return run(options, [&](const Options& own) { return to_json(kFunction(problem, own)); });
}

template <auto kFunction>
std::string run_on_design(const Problem& problem, const Design& design, const Options& options) {
  return run(options, [&](const Options& own) { return to_json(kFunction(problem, design, own)); });
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  const auto& error = py::register_exception<Error>(module, "Error", PyExc_RuntimeError);
  py::register_exception<InputError>(module, "InputError", py::make_tuple(error, py::handle(PyExc_ValueError)));
  module.def("version", version);

  py::class_<Problem>(module, "Problem")
      .def("add_data",
           [](Problem& problem, std::map<std::string, std::vector<double>> values) {
             problem.data.push_back({.values = std::move(values)});
           })
      .def("set_data", [](Problem& problem, std::size_t index, std::map<std::string, std::vector<double>> values) {
        problem.data.at(index).path.clear();
        problem.data[index].values = std::move(values);
      });
  py::class_<DataSource>(module, "Log")
      .def(py::init([](std::filesystem::path path, std::map<std::string, std::vector<double>> values) {
        return DataSource{std::move(path), std::move(values)};
      }));
  py::class_<Design>(module, "Design")
      .def(py::init([](std::vector<std::string> features, std::vector<std::vector<double>> points,
                       std::optional<std::vector<std::string>> experiments) {
        return Design{
            .features = std::move(features), .points = std::move(points), .experiments = std::move(experiments)};
      }));
  py::class_<Options>(module, "Options").def(py::init([](const std::map<std::string, std::string>& texts) {
    Options options;
    for (const auto& [name, text] : texts) engine::set_option(options, name, text);
    return options;
  }));
  module.def("load_problem", load_problem);
  module.def("parse_problem", [](const std::string& toml) { return parse_problem(toml); });
  module.def("load_design", load_design);

  module.def("evaluate", run_on_design<evaluate>);
  module.def("simulate", run_on_design<simulate>);
  module.def("predict", run_on_design<predict>);
  module.def("check", run_on_problem<dsml::check>);
  module.def("fit", run_on_problem<fit>);
  module.def("compare", run_on_problem<compare>);
  module.def("campaign", run_on_problem<campaign>);
  module.def("validate", [](const Problem& problem, const std::vector<DataSource>& logs,
                            const std::optional<std::filesystem::path>& out, const Options& options) {
    return run(options, [&](const Options& own) {
      const Validation validation = validate(problem, logs, own);
      if (out) write_validation(validation, *out / "validation.html");
      return to_json(validation);
    });
  });
  module.def("select",
             [](const Problem& problem, const std::optional<std::filesystem::path>& out, bool resume, Options options) {
               if (out) options.checkpoint = *out / "checkpoint.json";
               options.resume = resume;
               return run(std::move(options), [&](const Options& own) {
                 const Selection selection = dsml::select(problem, own);
                 if (out) write_selection(problem, selection, *out, own);
                 return to_json(selection);
               });
             });
}
