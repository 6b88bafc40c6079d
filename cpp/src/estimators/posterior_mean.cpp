#include <cmath>

#include "estimators/model_fit.hpp"
#include "search/cubature.hpp"

namespace beamtrack {
namespace detail {
namespace {

class PosteriorMethod final : public MethodOf<PosteriorMethod> {
 public:
  PosteriorMethod(const DetectorArray& array, const Beam& beam, std::optional<double> threshold)
      : MethodOf(array),
        fit_(cells(), beam, kernels::kPoisson, {.detection_threshold = threshold}),
        cubature_(fit_.objective()) {}

  Fix locate(const Counts& counts, std::uint64_t /*number*/) noexcept override {
    Fix fix = fit_.fit(counts, cancelled());
    if (fix.status == Status::Invalid || fix.status == Status::Empty ||
        !std::isfinite(fit_.optimum().value)) {
      return fix;
    }
    const Cubature::Moments moments = cubature_.integrate(
        fit_.objective(), fit_.search(), fit_.optimum(), fit_.quality().information, cancelled());
    if (fix.status != Status::NoBeam) {
      fix.status = moments.complete ? Status::Ok : Status::NotConverged;
    }
    if (std::isfinite(moments.mean.x + moments.mean.y)) {
      const Point mean = cells().to_user_units(moments.mean);
      fix.x = mean.x;
      fix.y = mean.y;
      fix.covariance = cells().to_user_units(moments.covariance);
    }
    return fix;
  }

 private:
  ModelFit fit_;
  Cubature cubature_;
};

}  // namespace
}  // namespace detail

PosteriorMean::PosteriorMean(const DetectorArray& array, const Beam& beam,
                             const PosteriorMeanOptions& options)
    : Estimator(
          std::make_unique<detail::PosteriorMethod>(array, beam, options.detection_threshold)) {}

}  // namespace beamtrack
