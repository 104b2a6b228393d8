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

/// `adapter` is a _rigs.Adapter, whose calls give a dict, or the text of an error, or None after Ctrl-C.
class PythonRig : public Rig {
 public:
  explicit PythonRig(py::handle adapter) : adapter_(adapter) {}

  Signals reset(std::uint64_t seed, const Signals& initial) override { return call("reset", seed, initial); }
  Signals step(const Signals& inputs) override { return call("step", inputs); }
  Signals state() override { return call("state"); }

 private:
  template <class... Arguments>
  Signals call(const char* name, const Arguments&... arguments) {
    const py::gil_scoped_acquire gil;
    const py::object answer = adapter_.attr("call")(name, arguments...);
    if (answer.is_none()) throw Cancelled();
    if (py::isinstance<py::str>(answer)) throw Error(answer.cast<std::string>());
    return answer.cast<Signals>();
  }

  py::handle adapter_;
};

template <auto kFunction>
std::string run_on_rig(const Problem& problem, const py::object& adapter, std::int64_t episodes,
                       const std::filesystem::path& out, bool mend, const Options& options) {
  PythonRig rig(adapter);
  return run(options, [&](const Options& own) { return to_json(kFunction(rig, problem, {episodes, out, mend}, own)); });
}

/// Keeps its names as Python's strings, since a step takes about a microsecond.
struct NamedController {
  py::dict step(const py::object& given) {
    std::vector<double> values;
    for (const py::handle name : readings) {
      if (!given.contains(name))
        throw InputError("readings", "there is none of '" + name.cast<std::string>() + "'",
                         "give one for each of " + py::str(readings).cast<std::string>());
      values.push_back(py::float_(py::object(given[name])).cast<double>());
    }
    py::dict found;
    for (std::size_t index = 0; const double value : own.step(values)) found[inputs[index++]] = value;
    return found;
  }

  Controller own;
  py::list readings = py::cast(own.readings());
  py::list inputs = py::cast(own.inputs());
};

NamedController make_controller(const Problem& problem, const std::string& task, const Design& design, int number,
                                const Options& options) {
  std::vector<Controller> made;
  run(options, [&](const Options& own) {
    made.emplace_back(problem, ControllerChoice{task, design, number}, own);
    return "";
  });
  return {std::move(made.at(0))};
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  const auto& error = py::register_exception<Error>(module, "Error", PyExc_RuntimeError);
  py::register_exception<InputError>(module, "InputError", py::make_tuple(error, py::handle(PyExc_ValueError)));
  module.def("version", version);

  py::class_<Problem>(module, "Problem")
      .def("add_data",
           [](Problem& problem, std::map<std::string, std::vector<double>> values) {
             // Its names are the problem's own, but the problem's time and run columns count wherever they are.
             DataSource source = problem.data_settings;
             source.columns.clear();
             if (source.run && !values.contains(*source.run)) source.run.reset();
             if (!source.time || !values.contains(*source.time)) source = {.run = source.run};
             source.values = std::move(values);
             problem.data.push_back(std::move(source));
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
  module.def("fit",
             [](const Problem& problem, const std::optional<std::filesystem::path>& out, const Options& options) {
               return run(options, [&](const Options& own) {
                 const Fit result = fit(problem, own);
                 if (out) write_suggestion(problem, result.doubts, *out);
                 return to_json(result);
               });
             });
  module.def("replay", [](const Problem& problem, const Design& design, bool on_truth, std::int64_t first, int count,
                          const std::optional<std::filesystem::path>& file, const Options& options) {
    return run(options, [&](Options own) {
      own.samples = 1;
      const Rollouts rollouts =
          replay(problem, (on_truth ? simulate : evaluate)(problem, design, own), first, count, own);
      if (file) write_rollouts(rollouts, *file);
      return to_json(rollouts);
    });
  });
  module.def("simulate_on", run_on_rig<simulate_on>);
  module.def("campaign_on", run_on_rig<campaign_on>);
  py::class_<NamedController>(module, "Controller", "Turns readings into inputs. Both are dicts by name.")
      .def(py::init(&make_controller))
      .def_readonly("readings", &NamedController::readings)
      .def_readonly("inputs", &NamedController::inputs)
      .def("reset", [](NamedController& controller) { controller.own.reset(); })
      .def("step", &NamedController::step, py::arg("readings"));
  module.def("export",
             [](const Problem& problem, const std::string& task, const Design& design, int number,
                const std::filesystem::path& out, const std::string& name, bool is_single, const Options& options) {
               return run(options, [&](const Options& own) {
                 return to_json(export_controller(problem, {task, design, number}, {out, name, is_single}, own));
               });
             });
  module.def("compare", run_on_problem<compare>);
  module.def("campaign", run_on_problem<campaign>);
  module.def("validate", [](const Problem& problem, const std::vector<DataSource>& logs,
                            const std::optional<std::filesystem::path>& out, const Options& options) {
    return run(options, [&](const Options& own) {
      const Validation validation = validate(problem, logs, own);
      if (out) write_validation(validation, *out / "validation.html");
      if (out) write_suggestion(problem, validation.doubts, *out);
      return to_json(validation);
    });
  });
  module.def("select", [](const Problem& problem, const std::optional<std::filesystem::path>& out, Options options) {
    if (out) options.checkpoint = *out / "checkpoint.json";

    return run(std::move(options), [&](const Options& own) {
      const Selection selection = dsml::select(problem, own);
      if (out) write_selection(problem, selection, *out, own);
      return to_json(selection);
    });
  });
}
