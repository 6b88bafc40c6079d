#include <cmath>

#include "estimators/model_fit.hpp"
#include "search/cubature.hpp"

namespace beamtrack {
namespace detail {
namespace {

class PosteriorMethod final : public MethodOf<PosteriorMethod> {
 public:
  PosteriorMethod(const DetectorArray& array, const Beam& beam, double threshold)
      : MethodOf(array),
        fit_(cells(), beam, kernels::kPoisson, {.detection_threshold = threshold}),
        cubature_(fit_.objective()) {}

  Fix locate(Counts counts, std::uint64_t /*number*/) noexcept override {
    Fix fix = fit_.fit(counts, cancelled());
    const std::optional<BeamScan>& scan = fit_.search().scan();
    if (fix.status == Status::Invalid || fix.status == Status::Empty || !scan ||
        !std::isfinite(fit_.optimum().value) || is_lone_sharp_peak()) {
      return fix;
    }
    const Cubature::Moments moments = cubature_.integrate(fit_.objective(), *scan, fit_.optimum(),
                                                          fit_.quality().information, cancelled());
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
  /// Then the posterior is Gaussian, and its mean is within 0.2% of a cell of the peak.
  [[nodiscard]] bool is_lone_sharp_peak() const noexcept {
    const Optimum& peak = fit_.optimum();
    const auto sharp = [](double variance, double at, double sigma, double length) {
      const double margin = std::min(at, length - at);
      return variance < std::min(sigma * sigma / 900, 0.002 * sigma) &&
             36 * variance < margin * margin;
    };
    const Covariance& covariance = fit_.quality().covariance;
    return peak.converged && fit_.search().runner_up() < peak.value - 15 &&
           sharp(covariance.xx, peak.spot.x, peak.spot.sigma_x, cells().width()) &&
           sharp(covariance.yy, peak.spot.y, peak.spot.sigma_y, cells().height());
  }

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
