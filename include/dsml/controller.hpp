// The controller that a certificate is about, to run in this process or to write out as source.
#pragma once

#include <memory>
#include <span>

#include "dsml/options.hpp"
#include "dsml/results.hpp"

namespace dsml {

/// A task's controller, or that of one run of a design.
struct ControllerChoice {
  std::string task{};  ///< may be empty if there is only one
  Design design{};
  int run = 0;  ///< of `design`, counted from 1, in place of the task
};

/// Its law, memory, tables, networks, observer and MPC, with all that it has learnt from the problem's data. It learns
/// no more. Past the horizon it goes on, but no certificate covers that.
class DSML_EXPORT Controller {
 public:
  explicit Controller(const Problem& problem, const ControllerChoice& choice = {}, const Options& options = {});
  Controller(Controller&& other) noexcept;
  Controller& operator=(Controller&& other) noexcept;
  ~Controller();

  /// The states that are not hidden, and then the outputs.
  [[nodiscard]] const std::vector<std::string>& readings() const;
  [[nodiscard]] const std::vector<std::string>& inputs() const;

  /// Goes back to step 0.
  void reset();
  /// Gives the inputs. Throws InputError for a value that is not finite; after bad readings it is as it was.
  std::vector<double> step(std::span<const double> readings);

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

struct ExportOptions {
  std::filesystem::path out{};
  std::string name{};  ///< the prefix of all names; by default, from the task's
  bool single_precision = false;
};

struct Export {
  RunInfo run{};
  std::string name{};
  std::vector<std::filesystem::path> files{};
  std::vector<std::string> readings{};
  std::vector<std::string> inputs{};
  std::int64_t state_bytes = 0;
  std::int64_t table_bytes = 0;
  /// In single precision, how far its inputs are from those in double, over how far the noise moves them.
  std::optional<double> departure{};
};

/// Writes NAME.h, NAME.cpp and NAME_check.c. Throws InputError if single precision would change the controller.
DSML_EXPORT Export export_controller(const Problem& problem, const ControllerChoice& choice, const ExportOptions& how,
                                     const Options& options = {});
DSML_EXPORT std::string to_json(const Export& result);
DSML_EXPORT std::string to_text(const Export& result);

}  // namespace dsml
