#include <csignal>
#include <iostream>

#include "host/backend/mpi/runtime.hpp"
#include "host/cli/commands.hpp"

namespace dsml::cli {
namespace {

volatile std::sig_atomic_t interrupted = 0;

void catch_interrupts() {
  struct sigaction action{};
  // `timeout` and job managers signal both the process and its group, so a repeat must not kill.
  action.sa_handler = [](int /*signal*/) { interrupted = 1; };
  action.sa_flags = SA_RESTART;
  sigaction(SIGINT, &action, nullptr);
  sigaction(SIGTERM, &action, nullptr);
  // Past a limit on the size of files, a write then fails with a message.
  action.sa_handler = SIG_IGN;
  sigaction(SIGXFSZ, &action, nullptr);
}

int run(int count, const char* const* words) {
  std::variant<Arguments, ExitStatus> parsed = parse_arguments(count, words, backend::seems_first_rank());
  if (const ExitStatus* status = std::get_if<ExitStatus>(&parsed)) return *status;

  auto& arguments = std::get<Arguments>(parsed);
  const std::unique_ptr<backend::MpiRuntime> mpi = arguments.wants_mpi ? backend::start_mpi_if_launched() : nullptr;
  Console console(arguments, !mpi || mpi->communicator().rank() == 0);
  if (mpi) arguments.options.communicator = &mpi->communicator();
  arguments.options.progress = [&](const Progress& progress) { console.progress(progress); };
  arguments.options.notice = [&](const std::string& text) { console.note_once("note: " + text); };
  arguments.options.cancelled = [&] {
    console.tick();
    return interrupted != 0;
  };
  catch_interrupts();
  try {
    return run_command(arguments, console);
  } catch (const Cancelled& error) {
    console.error(error.what());
    return kInterrupted;
  } catch (const InputError& error) {
    console.error(error.what());
    return kBadInput;
  } catch (const std::bad_alloc&) {
    console.error("out of memory; use fewer --threads, --sampler lowrank, or a smaller problem");
  } catch (const std::exception& error) {
    console.error(error.what());
  }
  return kFailure;
}

}  // namespace
}  // namespace dsml::cli

int main(int count, char** words) {
  try {
    return dsml::cli::run(count, words);
  } catch (const std::exception& error) {
    std::cerr << "error: " << error.what() << '\n';
    return dsml::cli::kFailure;
  }
}
