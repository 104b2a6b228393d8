// The one way in which a long log is condensed: generalised least squares for the values of g at a few sites.
#pragma once

#include <functional>

#include "host/gp/observations.hpp"
#include "host/numeric/parallel.hpp"

namespace dsml::engine {

/// Some rows of a log, as weighted sums of the sites' values.
struct SiteRows {
  numeric::Matrix weights;        ///< a column for each row
  std::vector<double> targets;    ///< what each sum was measured as
  std::vector<double> variances;  ///< of its error, besides Observations::noise
};

/// Measurements at the sites, with correlated noise, that say all that the log says of them.
struct SiteValues {
  numeric::Matrix values;
  numeric::Matrix covariance;  ///< its lower triangle
  double misfit;               ///< the log's negative log likelihood, less that of these
};

/// `explain` is asked about each stretch of the log once, on any thread, and is told its first row.
SiteValues estimate_site_values(const Observations& data, int sites,
                                const std::function<SiteRows(const Observations&, int)>& explain,
                                const numeric::Threads& threads = {});

}  // namespace dsml::engine
