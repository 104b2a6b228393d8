#include "host/cli/console.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <iostream>

namespace dsml::cli {

Console::Console(const Arguments& arguments, bool speaks)
    : speaks_(speaks), json_(arguments.json), quiet_(arguments.quiet), is_terminal_(isatty(STDERR_FILENO) != 0) {}

void Console::erase_progress() {
  if (shows_progress_) std::cerr << "\r\033[K";
  shows_progress_ = false;
}

void Console::progress(const Progress& progress) {
  stage_ = progress.points == 0 && !progress.probability ? progress.stage
                                                         : fmt::format("N = {}  {}", progress.points, progress.stage);
  if (progress.probability) stage_ += fmt::format("  success {:.4f}", *progress.probability);
  draw_progress();
}

void Console::draw_progress() {
  if (!speaks_ || quiet_ || !is_terminal_) return;
  erase_progress();
  drawn_ = std::chrono::steady_clock::now();
  std::cerr << fmt::format("{:5.1f} s  {}", std::chrono::duration<double>(drawn_ - start_).count(), stage_);
  shows_progress_ = true;
}

void Console::tick() {
  if (shows_progress_ && std::chrono::steady_clock::now() - drawn_ > std::chrono::seconds(1)) draw_progress();
}

void Console::tell(const std::string& text) {
  if (!speaks_) return;
  erase_progress();
  // File names and cells can hold escape sequences.
  std::string plain = text;
  std::ranges::replace_if(plain, [](unsigned char letter) { return letter < ' ' && letter != '\n'; }, ' ');
  std::cerr << plain << '\n';
}

void Console::note(const std::string& text) {
  if (!quiet_) tell(text);
}

void Console::note_once(const std::string& text) {
  if (noted_.insert(text).second) note(text);
}

void Console::error(const std::string& text) { tell("error: " + text); }

void Console::print(const std::string& text) {
  if (!speaks_) return;
  erase_progress();
  if (!(std::cout << text << std::flush)) throw Error("cannot write to standard output");
}

}  // namespace dsml::cli
