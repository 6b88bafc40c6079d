// Correcting the followed beam's position, signal and width from new counts.
#include <algorithm>
#include <cmath>

#include "kernels/link_jobs.hpp"
#include "link/follower.hpp"

namespace beamtrack::detail {
namespace {

using Vector = Motion::Vector;
using Matrix = Motion::Matrix;

/// A second pass keeps the slots' posteriors, so it overshoots by their doubt: by more than it
/// corrects, once their purity is below a half.
constexpr double kLeastPurityToRefine = 0.75;
constexpr int kMostRefinements = 40;
constexpr double kMostWidening = 4;

/// What the counts say of the position, whatever the signal.
Motion::Measurement measurement_of(const kernels::BeamSums& sums, const Spot& spot,
                                   const Exposure& exposure) noexcept {
  const auto& fisher = sums.fisher;
  const auto score = [&](int i) { return sums.seen[i] - exposure.pulses * sums.expected[i]; };
  const Vector shared(fisher[0][2], fisher[1][2]);
  const Vector mimic = shared / fisher[2][2];
  Matrix information{{fisher[0][0], fisher[0][1]}, {fisher[0][1], fisher[1][1]}};
  // The margin keeps what is left after cancelling positive.
  information.diagonal() *= 1 + 1e-9;
  information -= mimic * shared.transpose();
  // Information comes with the photons that did arrive, and less from slots that are in doubt.
  const double worth = sums.seen[2] / sums.expected[2] * (exposure.purity / exposure.pulses);
  const Vector per_sigma(1 / spot.sigma_x, 1 / spot.sigma_y);
  return {{spot.x, spot.y},
          (Vector(score(0), score(1)) - mimic * score(2)).cwiseProduct(per_sigma),
          worth * information.cwiseProduct(per_sigma * per_sigma.transpose())};
}

/// What the counts say of the log of the beam's width, whatever the signal.
WidthEvidence width_evidence(const kernels::BeamSums& sums, const Exposure& exposure) noexcept {
  const double mimic = sums.width_by_signal / sums.fisher[2][2];
  return {sums.width_seen - exposure.pulses * sums.width_expected -
              mimic * (sums.seen[2] - exposure.pulses * sums.expected[2]),
          exposure.purity * (sums.width_fisher - mimic * sums.width_by_signal)};
}

}  // namespace

double Follower::evidence_in(const Buffer<double>& counts) const noexcept {
  kernels::CellSums sums;
  kernels_->sum_cells[kernels::kPoisson][kernels::kNone](patch_.job(counts.data()), sums);
  return sums.value;
}

// Returns the photons that were the beam's.
double Follower::correct(const Buffer<double>& counts, const Exposure& exposure) noexcept {
  Target& target = followed();
  const Target prior = target;
  const double photons = refine(counts, exposure, prior);
  if (input_ == Input::Symbols || target.widening == prior.widening) return photons;

  // A beam that changes its shape may have a side lobe, which a wider fit would take in.
  const Target narrow = target;
  const double narrow_evidence = evidence_in(counts);
  target.widening = std::min(1.5 * target.widening, kMostWidening);
  patch_.place(spot_of(target.motion.after(0), target), Window::whole(*cells_));
  const double wide_photons = refine(counts, exposure, prior);
  if (evidence_in(counts) > narrow_evidence) return wide_photons;
  target = narrow;
  return photons;
}

// An iterated Kalman update, from the beam in the patch. One pass is enough unless the beam is
// bright or was poorly predicted.
double Follower::refine(const Buffer<double>& counts, const Exposure& exposure,
                        Target prior) noexcept {
  Target& target = followed();
  const Window valid = input_ == Input::Frames ? Window::whole(*cells_) : patch_.window();
  double signal_photons = 0;
  double damping = 1;
  Vector last_step = Vector::Zero();
  for (int pass = 0; pass < kMostRefinements; ++pass) {
    const Spot spot = patch_.spot();
    kernels::BeamSums sums;
    kernels_->link->measure(patch_.job(counts.data()), sums);
    const Motion::Measurement measurement = measurement_of(sums, spot, exposure);
    if (!(sums.fisher[2][2] > 0)) break;
    const double excess = sums.seen[2] - exposure.pulses * sums.expected[2];
    const double curvature = exposure.purity * sums.fisher[2][2];
    // A sudden drop is not taken for a fade: it may be an outage, which the evidence will show.
    if (pass == 0 && excess > 0 &&
        is_surprising(excess, curvature * (1 + curvature / prior.signal.information))) {
      prior.signal.information = 0;
    }
    Target next{prior.motion, prior.signal.given(spot.signal, excess, curvature), target.widening,
                prior.width};
    if (sums.seen[2] > 0) next.motion.update(measurement);
    Motion::Belief belief = next.motion.after(0);
    if (!std::isfinite(belief.position.sum() + belief.covariance.sum() + next.signal.value)) break;
    target = next;
    signal_photons = sums.seen[2];
    if (exposure.purity < kLeastPurityToRefine * exposure.pulses) break;

    // The expansion errs by about the square of the step plus the change in the beam's variance.
    const Vector variance(spot.sigma_x * spot.sigma_x, spot.sigma_y * spot.sigma_y);
    const Vector own = (target.widening * Vector(beam_.sigma_x, beam_.sigma_y)).cwiseAbs2();
    const Vector step = belief.position - measurement.at;
    const double stride = step.cwiseAbs2().cwiseQuotient(variance).maxCoeff();
    const Vector narrowing = variance - own - belief.covariance.diagonal();
    const double error = stride + narrowing.cwiseQuotient(variance).cwiseAbs().maxCoeff();
    const double precision = measurement.information.diagonal().dot(variance) / 2;
    if (error < 0.25 && error * error * precision < 2 &&
        std::abs(next.signal.value - spot.signal) < 0.3 * spot.signal) {
      const double change = target.width.change_after(width_evidence(sums, exposure),
                                                      target.widening != prior.widening);
      const double widening =
          std::clamp(target.widening * (1 + change), 1 / kMostWidening, kMostWidening);
      if (widening == target.widening) break;
      target.widening = widening;
      prior.width = {};
    }
    if (step.dot(last_step) < -0.5 * last_step.squaredNorm()) damping /= 2;
    last_step = step;
    belief.position = measurement.at + step * (damping / std::max(1.0, std::sqrt(stride)));
    // A beam still on its way stays wide enough to see where it is going.
    belief.covariance.diagonal() += (step.cwiseAbs2() / 4).cwiseMin(variance - own);
    patch_.place(spot_of(belief, target), valid);
  }
  return signal_photons;
}

// A sighting takes the width as given, which the very frame may refute. That frame must not count
// twice, so the fit begins in doubt.
void Follower::refit_width(const Buffer<double>& counts, const Exposure& exposure) noexcept {
  const Target sighted = known_;
  patch_.place(spot_of(known_.motion.after(0), known_), Window::whole(*cells_));
  known_.motion.shift(Vector::Zero(), beam_.sigma_x * beam_.sigma_y);
  correct(counts, exposure);
  if (known_.widening == sighted.widening) known_ = sighted;
}

}  // namespace beamtrack::detail
