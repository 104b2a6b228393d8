#include "host/studies/rank_checks.hpp"

#include <fmt/format.h>

#include "host/logs/fingerprint.hpp"
#include "host/numeric/machine.hpp"

namespace dsml::engine {

void require_same_work(backend::ProcessGroup& group, const Plant& plant, const Posterior& model, Dynamics dynamics,
                       const Options& options) {
  if (group.size() == 1) return;
  const auto compare = [&](const char* what, const std::string& own, bool is_readable) {
    const std::vector<std::string> all = group.gather(own);
    const auto other = std::ranges::find_if(all, [&](const std::string& each) { return each != all[0]; });
    if (other == all.end()) return;
    throw InputError("MPI",
                     fmt::format("ranks 0 and {} differ in {}{}", other - all.begin(), what,
                                 is_readable ? fmt::format(": {} and {}", all[0], *other) : ""),
                     "give every rank the same files and flags; for separate jobs, as in a task farm, add --mpi off");
  };
  compare("--seed", std::to_string(options.seed), true);
  compare("their flags", "'" + shared_flags(options) + "'", true);
  compare("what they run on", dynamics == Dynamics::kModel ? "the model" : "the truth", true);
  compare("their problem", std::to_string(fingerprint(plant)), false);
  compare("their data", std::to_string(fingerprint(model.dataset)), false);
}

void tell_of_binding(backend::ProcessGroup& group, const Options& options) {
  if (group.size() == 1 || !options.notice) return;
  const numeric::Allowance allowance = numeric::Allowance::of_this_process();
  if (!allowance.is_bound_narrowly(options.communicator->local_size())) return;
  options.notice(
      fmt::format("the launcher has bound this rank to {} of the machine's {} hardware threads; to use more, give "
                  "mpirun --bind-to none, or srun --cpus-per-task",
                  allowance.bound_cores, allowance.machine_cores));
}

}  // namespace dsml::engine
