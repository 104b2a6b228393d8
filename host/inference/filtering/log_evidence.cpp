#include "host/inference/filtering/log_evidence.hpp"

#include "host/inference/filtering/log_filter.hpp"
#include "host/numeric/dense.hpp"

namespace dsml::engine {

Normal Normal::given(Matrix information, Matrix pull) {
  constexpr double kFirstRidge = 1e-14;
  Normal normal{std::move(information), {}, std::move(pull)};
  for (int index = 0; index < normal.mean.rows(); ++index) normal.precision(index, index) += 1;
  // Where logs have next to no noise, rounding can outweigh the prior.
  for (double ridge = kFirstRidge; !numeric::cholesky(normal.factor = normal.precision); ridge *= 10) {
    if (ridge > 1)
      throw InputError("model", "the filter's slopes are not finite",
                       "give the sensors or the states some noise, or change the units");
    for (int index = 0; index < normal.mean.rows(); ++index) normal.precision(index, index) *= 1 + ridge;
  }
  numeric::solve_lower(normal.factor, normal.mean);
  numeric::solve_lower_transposed(normal.factor, normal.mean);
  return normal;
}

std::vector<Matrix> roots_of(const Processes& sites) {
  std::vector<Matrix> roots;
  for (const auto& own : sites) roots.push_back(own->factor);
  return roots;
}

std::shared_ptr<const JointBelief> joint_belief(Processes sites, const Normal& normal) {
  std::vector<double> numbers = pack_rows(normal.factor, true);
  numbers.insert(numbers.begin(), normal.mean.column(0).begin(), normal.mean.column(0).end());
  numbers.resize(numbers.size() + numeric::kPadding);
  return std::make_shared<JointBelief>(JointBelief{std::move(sites), std::move(numbers)});
}

Processes LogEvidence::sites_under(const std::vector<Kernel>& kernels) const {
  Processes sites;
  for (const auto& own : basis)
    sites.push_back(at_sites(kernels[sites.size()], own->data.points, std::sqrt(own->noise_variance)));
  return sites;
}

Matrix LogEvidence::mixing(const std::vector<Matrix>& roots) const {
  Matrix all(pull.rows(), pull.rows());
  for (int index = 0; index < parameters; ++index) all(index, index) = 1;
  for (int gp = 0, first = parameters; gp < std::ssize(basis); first += roots[gp++].rows()) {
    Matrix own = roots[gp];
    numeric::solve_lower(basis[gp]->factor, own);
    for (int column = 0; column < own.columns(); ++column)
      std::ranges::copy(own.column(column), &all(first, first + column));
  }
  return all;
}

Normal LogEvidence::posterior(const Matrix& mixing) const {
  Matrix half(pull.rows(), pull.rows());
  Matrix mixed = half;
  Matrix mixed_pull(pull.rows(), 1);
  numeric::add_product(1, information, mixing, half);
  numeric::add_product(1, mixing, half, mixed);
  numeric::add_product(1, mixing, pull, mixed_pull);
  return Normal::given(std::move(mixed), std::move(mixed_pull));
}

Normal LogEvidence::posterior(const Processes& sites) const { return posterior(mixing(roots_of(sites))); }

Observations LogEvidence::observations(int gp, const Processes& sites) const {
  // The likelihood alone need not have a mode, so each site also counts as measured at 0, this many of g's sizes off.
  constexpr double kVagueness = 100;
  // These measurements have had their w.
  constexpr double kRepeats = 1e30;
  const int count = basis[gp]->data.rows();
  const double unit = kVagueness * sizes[gp].first;
  std::vector<Matrix> roots = roots_of(sites);
  roots[gp] = Matrix(count, count);
  for (int site = 0; site < count; ++site) roots[gp](site, site) = unit;
  const Normal normal = posterior(mixing(roots));
  const Matrix covariance = numeric::inverse_from_factor(normal.factor);

  int first = parameters;
  for (int before = 0; before < gp; ++before) first += roots[before].rows();
  Observations seen{
      basis[gp]->data.points, {}, std::vector(count, kRepeats), {.covariance = Matrix(count, count)}, sizes[gp]};
  for (int site = 0; site < count; ++site) {
    seen.targets.push_back(unit * normal.mean(first + site, 0));
    for (int other = site; other < count; ++other)
      seen.noise.covariance(other, site) = unit * unit * covariance(first + other, first + site);
  }
  return seen;
}

Processes LogEvidence::join(const Processes& alone) const {
  std::vector<Kernel> kernels;
  for (const auto& own : alone) kernels.push_back(own->kernel);
  const Processes sites = sites_under(kernels);
  const std::shared_ptr<const JointBelief> joint = joint_belief(sites, posterior(sites));
  Processes joined;
  for (const auto& own : alone) {
    auto copy = std::make_shared<Process>(*own);
    copy->joint = joint;
    joined.push_back(std::move(copy));
  }
  return joined;
}

}  // namespace dsml::engine
