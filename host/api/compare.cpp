#include "host/api/select.hpp"
#include "host/search/baselines.hpp"

namespace dsml {

Comparison compare(const Problem& problem, const Options& options) {
  return api::on_all_ranks(options, [&](backend::ProcessGroup& group) {
    const model::Plant given(problem);
    const model::Dataset dataset = model::load_dataset(given);
    Options own = options;
    own.stop = StopRule::kCertificate;
    const Selection ours = api::select_design(given, dataset, own, group);
    if (ours.status == Status::kInterrupted) throw Cancelled();
    const DesignGoal& goal = given.goal();
    Comparison result{ours.run, ours.target, goal.max_points, {{"dsml", {}, ours.design, ours.certificate}}};
    if (ours.status == Status::kCertified) result.methods[0].n = static_cast<int>(ours.design.points.size());

    const model::Plant plant(fitting::with_model(problem, ours.model));
    api::Session session(plant, api::fit_unchecked(plant, dataset, options), options, group);
    const search::Region region(plant, session.plan().coordinate_scales);
    using search::Baseline;
    for (const Baseline baseline :
         {Baseline::kIntegratedVariance, Baseline::kMaxVariance, Baseline::kSpaceFilling, Baseline::kRandom}) {
      const auto [certified, scored, risk] =
          search::run_baseline(baseline, session.backend(), session.cpu(), region, goal, options);
      MethodResult method{
          search::baseline_name(baseline),
          {},
          api::to_design(plant, scored.design),
          session.estimate(scored.tally, scored.low_rank, certified ? std::optional(risk) : std::nullopt)};
      if (certified) method.n = static_cast<int>(method.design.points.size());
      result.methods.push_back(std::move(method));
    }
    return result;
  });
}

}  // namespace dsml
