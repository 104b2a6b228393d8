// What each command does, on the public API alone.
#pragma once

#include "host/cli/console.hpp"

namespace dsml::cli {

ExitStatus run_command(const Arguments& arguments, Console& console);

}  // namespace dsml::cli
