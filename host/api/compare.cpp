#include "host/api/select.hpp"
#include "host/search/baselines.hpp"

namespace dsml {

Comparison compare(const Problem& problem, const Options& options) {
  return api::on_all_ranks(options, [&](backend::ProcessGroup& group) {
    const model::Plant plant(problem);
    Options own = options;
    own.stop = StopRule::kCertificate;
    const Selection ours = api::select_design(plant, model::load_dataset(plant), own, group);
    if (ours.status == Status::kInterrupted) throw Cancelled();
    const DesignGoal& goal = plant.goal();
    Comparison result{ours.run, ours.target, goal.max_points, {{"dsml", {}, ours.design, ours.certificate}}};
    if (ours.status == Status::kCertified) result.methods[0].n = static_cast<int>(ours.design.points.size());

    api::Session session(plant, ours.prepared, options, group, api::Use::kSearch);
    const search::Region region(plant, session.plan().coordinate_scales);
    using search::Baseline;
    for (const Baseline baseline :
         {Baseline::kIntegratedVariance, Baseline::kMaxVariance, Baseline::kSpaceFilling, Baseline::kRandom}) {
      const auto [certified, scored, risk] = search::run_baseline(baseline, session.sampling(), region, goal, options);
      MethodResult method{search::baseline_name(baseline),
                          {},
                          api::to_design(plant, scored.design),
                          certified ? session.reported_estimate(scored, risk) : session.estimate(scored)};
      if (certified) method.n = static_cast<int>(method.design.points.size());
      result.methods.push_back(std::move(method));
    }
    return result;
  });
}

}  // namespace dsml
