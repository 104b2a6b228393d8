// Results go to standard output; progress, notes and warnings to standard error.
#pragma once

#include <chrono>
#include <set>
#include <string>

#include "dsml/dsml.hpp"
#include "host/cli/arguments.hpp"

namespace dsml::cli {

class Console {
 public:
  /// Of the ranks of an MPI job, only the first `speaks`.
  Console(const Arguments& arguments, bool speaks);

  [[nodiscard]] bool speaks() const { return speaks_; }
  void progress(const Progress& progress);
  /// Keeps the clock of the progress line going through a long stage.
  void tick();
  void note(const std::string& text);
  /// For a note that a result may repeat.
  void note_once(const std::string& text);
  void error(const std::string& text);
  /// Throws Error if standard output cannot take it.
  void print(const std::string& text);

  template <class Result>
  void show(const Result& result) {
    print(json_ ? to_json(result) : to_text(result));
    for (const std::string& text : result.run.notes) note_once("note: " + text);
    for (const std::string& text : result.run.warnings) tell("warning: " + text);
  }

 private:
  void tell(const std::string& text);
  void draw_progress();
  void erase_progress();

  bool speaks_;
  bool json_;
  bool quiet_;
  bool is_terminal_;
  bool shows_progress_ = false;
  std::string stage_;
  std::chrono::steady_clock::time_point drawn_;
  std::set<std::string> noted_;
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace dsml::cli
