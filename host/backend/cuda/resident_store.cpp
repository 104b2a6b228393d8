#include "host/backend/cuda/resident_store.hpp"

namespace dsml::backend {
namespace {

/// Room for this many times what was wanted, so that a search soon stops growing the store.
constexpr std::int64_t kStoreGrowth = 8;

const double* put_matrix(DeviceArena& arena, const numeric::Matrix& matrix) {
  return arena.put(matrix.data(), std::int64_t{matrix.rows()} * matrix.columns());
}

}  // namespace

void ResidentStore::stage(const std::shared_ptr<const engine::Process>& process) {
  if (process->joint) {
    for (const auto& sites : process->joint->sites) stage(sites);
    return;
  }
  if (processes_.contains(process)) return;
  const engine::Kernel& kernel = process->kernel;
  processes_[process] = {{arena_.put(kernel.terms), kernel.view().term_count, kernel.features},
                         {put_matrix(arena_, process->data.points), process->data.rows()},
                         put_matrix(arena_, process->factor),
                         arena_.put(process->data.targets),
                         put_matrix(arena_, process->innovations)};
}

void ResidentStore::stage(const std::shared_ptr<const Basis>& basis) {
  if (!basis || bases_.contains(basis)) return;
  std::vector<ResidentBasis>& placed = bases_[basis];
  for (const GpBasis& gp : basis->gps) {
    placed.push_back({{put_matrix(arena_, gp.points), gp.points.rows()}, arena_.put(gp.boxes)});
  }
}

void ResidentStore::stage(const Plan& plan, const Request& job) {
  for (const auto& process : plan.processes) stage(process);
  for (const Case& own : job.cases) {
    for (const auto& process : own.plant) stage(process);
    stage(own.basis);
  }
}

void ResidentStore::forget() {
  processes_.clear();
  bases_.clear();
  arena_.restart();
}

void ResidentStore::admit(const Plan& plan, const Request& job, std::int64_t budget) try {
  stage(plan, job);
  for (bool holds_others = true; arena_.has_overflowed(); holds_others = false) {
    const std::int64_t used = arena_.used();
    forget();
    arena_.reserve(std::max(std::min(budget, kStoreGrowth * used), holds_others ? 0 : used));
    stage(plan, job);
  }
  arena_.send();
} catch (const Error&) {
  forget();
  throw;
}

}  // namespace dsml::backend
