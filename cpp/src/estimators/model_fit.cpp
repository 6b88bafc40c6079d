#include "estimators/model_fit.hpp"

#include <cmath>

#include "model/arithmetic.hpp"
#include "model/count_limit.hpp"
#include "model/require.hpp"

namespace beamtrack {
namespace detail {
namespace {

Objective make_objective(const Cells& cells, const std::optional<Beam>& beam, kernels::Loss loss,
                         FreeParameters free) {
  if (!beam) free = free_without_beam(free);
  const Beam given = beam.value_or(Beam(cells.pitch / 2, 1, 0));
  require_fittable(cells, given);
  const bool stays_round = profile_of(given)->traits.round && given.sigma().x == given.sigma().y &&
                           !free.sigma_x && !free.sigma_y;
  free.angle = free.angle && !stays_round;
  return {cells, given, loss, free};
}

/// A beam known to be faint cannot be held to the noise threshold, which it would seldom pass.
double default_threshold(Objective& objective) {
  const double threshold =
      noise_threshold(objective.cells(), objective.response().resolution(), objective.freedom());
  if (objective.freedom().varies(kernels::kSignal)) return threshold;
  constexpr double kShareOfExpected = 0.15;
  Buffer<double> means(objective.cells().size);
  Response(objective.response()).means(objective.beam(), means);
  const Buffer<double>& dead_time = objective.cells().dead_time;
  std::ranges::transform(means, dead_time, means.begin(), counted_mean);
  objective.load(std::span(means.begin(), means.end()));
  const double expected = objective.quality(objective.beam()).log_likelihood_ratio;
  return std::min(threshold, kShareOfExpected * expected);
}

class FitMethod final : public MethodOf<FitMethod> {
 public:
  FitMethod(const DetectorArray& array, const std::optional<Beam>& beam, kernels::Loss loss,
            const FitOptions& options)
      : MethodOf(array), fit_(cells(), beam, loss, options) {}

  Fix locate(const Counts& counts, std::uint64_t /*number*/) noexcept override {
    return fit_.fit(counts, cancelled());
  }

 private:
  ModelFit fit_;
};

}  // namespace

double log_places(const Cells& cells, Point resolution) noexcept {
  return std::log1p(static_cast<double>(cells.unmasked) / (0.7 + 2 * resolution.x * resolution.y));
}

FreeParameters free_without_beam(FreeParameters free) {
  if (free.sigma_x != free.sigma_y) {
    throw std::invalid_argument("free must name both sigma_x and sigma_y when there is no beam");
  }
  free.signal = free.background = true;
  if (free.angle && !free.sigma) free.sigma_x = free.sigma_y = true;
  free.sigma = free.sigma || !free.sigma_x;
  return free;
}

double noise_threshold(const Cells& cells, Point resolution, const Freedom& freedom) noexcept {
  constexpr Point kThinBeam{0.39, 0.39};
  const bool two_widths = freedom.varies(kernels::kSigmaX) && freedom.varies(kernels::kSigmaY);
  return log_places(cells, freedom.varies_a_width() ? kThinBeam : resolution) +
         (two_widths ? 4.4 : 3.9) + (freedom.varies(kernels::kAngle) ? 1 : 0);
}

ModelFit::ModelFit(const Cells& cells, const std::optional<Beam>& beam, kernels::Loss loss,
                   const FitOptions& options)
    : objective_(make_objective(cells, beam, loss, options.free)),
      search_(objective_, beam.has_value(), options.optimizer),
      threshold_(options.detection_threshold ? *options.detection_threshold
                                             : default_threshold(objective_)) {
  require(!std::isnan(threshold_), "detection_threshold", "a number", threshold_);
}

Fix ModelFit::fit(const Counts& counts, const std::function<bool()>& cancelled) noexcept {
  if (!objective_.load(counts) || exceeds_dead_time(objective_.cells(), objective_.frame()))
    return {};
  if (objective_.frame().empty()) return describe_empty();
  optimum_ = search_.run(objective_, cancelled);
  const Spot& spot = optimum_.spot;
  quality_ = objective_.quality(spot);
  if (objective_.loss() == kernels::kPoisson && std::isfinite(optimum_.value)) {
    optimum_.value = quality_.log_likelihood_ratio;
  }
  const double ratio =
      objective_.rules_out_background() ? kInfinity : quality_.log_likelihood_ratio;

  const Cells& cells = objective_.cells();
  Status status = Status::Ok;
  if (std::isfinite(optimum_.value) && ratio <= threshold_) {
    status = Status::NoBeam;
  } else if (!optimum_.converged) {
    status = Status::NotConverged;
  } else if (spot.x == 0 || spot.x == cells.width() || spot.y == 0 || spot.y == cells.height()) {
    status = Status::AtEdge;
  }
  return describe(spot, status, ratio);
}

Fix ModelFit::describe_empty() noexcept {
  Spot spot = objective_.beam();
  const Freedom& freedom = objective_.freedom();
  if (freedom.varies(kernels::kSignal)) spot.signal = 0;
  spot.background = objective_.null_background();
  quality_ = objective_.quality(spot);
  Fix fix = describe(spot, Status::Empty, quality_.log_likelihood_ratio);
  fix.covariance = {kInfinity, 0, kInfinity};
  if (freedom.varies(kernels::kSigmaX)) fix.sigma_x = Fix::kUnknown;
  if (freedom.varies_width_y()) fix.sigma_y = Fix::kUnknown;
  if (freedom.varies(kernels::kAngle)) fix.angle = Fix::kUnknown;
  return fix;
}

Fix ModelFit::describe(const Spot& spot, Status status,
                       double log_likelihood_ratio) const noexcept {
  const Cells& cells = objective_.cells();
  Fix fix = fix_at(cells, {spot.x, spot.y}, status);
  fix.covariance = cells.to_user_units(quality_.covariance);
  fix.signal = spot.signal;
  fix.background = spot.background * static_cast<double>(cells.size);
  fix.sigma_x = spot.sigma_x * cells.pitch;
  fix.sigma_y = spot.sigma_y * cells.pitch;
  fix.angle = spot.angle;
  fix.log_likelihood_ratio = log_likelihood_ratio;
  fix.reduced_chi_square = quality_.reduced_chi_square;
  return fix;
}

}  // namespace detail

LeastSquares::LeastSquares(const DetectorArray& array, const Beam& beam, const FitOptions& options)
    : Estimator(std::make_unique<detail::FitMethod>(array, beam, kernels::kSquares, options)) {}

LeastSquares::LeastSquares(const DetectorArray& array, const FitOptions& options)
    : Estimator(
          std::make_unique<detail::FitMethod>(array, std::nullopt, kernels::kSquares, options)) {}

MaximumLikelihood::MaximumLikelihood(const DetectorArray& array, const Beam& beam,
                                     const FitOptions& options)
    : Estimator(std::make_unique<detail::FitMethod>(array, beam, kernels::kPoisson, options)) {}

MaximumLikelihood::MaximumLikelihood(const DetectorArray& array, const FitOptions& options)
    : Estimator(
          std::make_unique<detail::FitMethod>(array, std::nullopt, kernels::kPoisson, options)) {}

}  // namespace beamtrack
