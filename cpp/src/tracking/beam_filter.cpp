#include "tracking/beam_filter.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "model/arithmetic.hpp"

namespace beamtrack::detail {
namespace {

using Vector = Eigen::Vector2d;
using Matrix = Eigen::Matrix2d;

/// A log-likelihood of the position, to second order about `at`.
struct PositionScore {
  Vector at;
  Vector gradient;
  Matrix information;

  /// What it says of one axis, given what was known of the other.
  [[nodiscard]] AdaptiveFilter::Observation along(int axis,
                                                  AdaptiveFilter::Belief other) const noexcept {
    const int across = 1 - axis;
    const double coupling = information(0, 1) / (1 + information(across, across) * other.variance);
    return {at(axis),
            gradient(axis) -
                coupling * (gradient(across) * other.variance + other.position - at(across)),
            std::max(information(axis, axis) - coupling * information(0, 1) * other.variance, 0.0)};
  }

  /// Of the two axes afterwards, if they had these variances before.
  [[nodiscard]] double correlation(double xx, double yy) const noexcept {
    return -information(0, 1) *
           std::sqrt(xx * yy / ((1 + information(0, 0) * xx) * (1 + information(1, 1) * yy)));
  }
};

/// What the counts say of the position, whatever the signal.
PositionScore position_score(const kernels::BeamSums& sums, const Spot& spot,
                             const Exposure& exposure) noexcept {
  const auto& fisher = sums.fisher;
  const auto score = [&](int i) { return sums.seen[i] - exposure.pulses * sums.expected[i]; };
  const Vector shared(fisher[0][2], fisher[1][2]);
  const Vector by_signal = shared / fisher[2][2];
  Matrix information{{fisher[0][0], fisher[0][1]}, {fisher[0][1], fisher[1][1]}};
  // The margin keeps what is left after cancelling positive.
  information.diagonal() *= 1 + 1e-9;
  information -= by_signal * shared.transpose();
  // Information comes with the photons that did arrive, and less from slots that are in doubt.
  const double worth = sums.seen[2] / sums.expected[2] * (exposure.purity / exposure.pulses);
  const Vector per_sigma(1 / spot.sigma_x, 1 / spot.sigma_y);
  return {{spot.x, spot.y},
          (Vector(score(0), score(1)) - by_signal * score(2)).cwiseProduct(per_sigma),
          worth * information.cwiseProduct(per_sigma * per_sigma.transpose())};
}

/// What the counts say of the log of the beam's width, whatever the signal.
WidthScore width_score(const kernels::BeamSums& sums, const Exposure& exposure) noexcept {
  const double by_signal = sums.width_by_signal / sums.fisher[2][2];
  return {sums.width_seen - exposure.pulses * sums.width_expected -
              by_signal * (sums.seen[2] - exposure.pulses * sums.expected[2]),
          exposure.purity * (sums.width_fisher - by_signal * sums.width_by_signal)};
}

bool can_iterate(const Exposure& exposure) noexcept {
  return exposure.purity >= BeamFilterTuning::kLeastPurityToIterate * exposure.pulses;
}

}  // namespace

BeamFilter::BeamFilter(const Cells& cells, const Spot& beam, double step_rms) noexcept
    : cells_(&cells),
      sigma_{beam.sigma_x, beam.sigma_y},
      extent_{cells.width(), cells.height()},
      state_{.axes = {AdaptiveFilter(beam.sigma_x, step_rms), {beam.sigma_y, step_rms}},
             .signal = {beam.signal, 0}} {
  for (std::size_t i = 0; i < 2; ++i) {
    state_.axes[i].start_at({extent_[i] / 2, squared(extent_[i]) / 12});
  }
}

BeamFilter::Beliefs BeamFilter::beliefs(double time) const noexcept {
  Beliefs both;
  for (std::size_t i = 0; i < 2; ++i) {
    const auto [position, variance] = state_.axes[i].after(time);
    const double overhang = BeamFilterTuning::kOverhang * sigma_[i];
    both[i] = {std::clamp(position, -overhang, extent_[i] + overhang),
               std::clamp(variance, 0.0, squared(extent_[i]))};
  }
  return both;
}

Spot BeamFilter::spot_of(const Beliefs& beliefs, double background) const noexcept {
  const auto widened = [&](std::size_t i) {
    return std::sqrt(squared(sigma_[i] * state_.widening) + beliefs[i].variance);
  };
  return {beliefs[0].position, beliefs[1].position, signal(), background, widened(0), widened(1)};
}

Spot BeamFilter::predict(double time, double background) const noexcept {
  Beliefs middle = beliefs(lag_ + (time - 1) / 2);
  for (std::size_t i = 0; i < 2; ++i) {
    middle[i].variance += squared(state_.axes[i].velocity()) * (time * time - 1) / 12;
  }
  return spot_of(middle, background);
}

double BeamFilter::blur(double time) const noexcept {
  double blur = 0;
  for (std::size_t i = 0; i < 2; ++i) {
    const AdaptiveFilter& axis = state_.axes[i];
    const double now = axis.after(0).variance;
    const double added =
        (axis.after(time).variance - now) / 2 + squared(axis.velocity() * time) / 12;
    blur += added / (squared(sigma_[i]) + now);
  }
  return blur;
}

double BeamFilter::step_variance() const noexcept {
  return (state_.axes[0].step_variance() / squared(sigma_[0]) +
          state_.axes[1].step_variance() / squared(sigma_[1])) /
         2;
}

Track BeamFilter::track(double time) const noexcept {
  Beliefs now = beliefs(placed_ ? std::max(lag_ + time, 0.0) : 0);
  const double xy = state_.correlation * std::sqrt(now[0].variance * now[1].variance);
  Status status = Status::Ok;
  for (std::size_t i = 0; i < 2; ++i) {
    const double inside = std::clamp(now[i].position, 0.0, extent_[i]);
    if (placed_ && (inside == 0 || inside == extent_[i])) status = Status::AtEdge;
    now[i] = {inside, now[i].variance + squared(now[i].position - inside)};
  }
  const Point at = cells_->to_user_units(Point{now[0].position, now[1].position});
  return {.x = at.x,
          .y = at.y,
          .covariance = cells_->to_user_units(Covariance{now[0].variance, xy, now[1].variance}),
          .velocity = {state_.axes[0].velocity() * cells_->pitch,
                       state_.axes[1].velocity() * cells_->pitch},
          .signal = signal(),
          .status = status};
}

void BeamFilter::start(const Candidate& candidate, double time) noexcept {
  const auto [xx, xy, yy] = candidate.covariance;
  const Beliefs found{{{candidate.position.x, xx}, {candidate.position.y, yy}}};
  const double age = (candidate.time + 1) / 2;
  const double elapsed = lag_ + time - age;
  const Beliefs predicted = beliefs(elapsed);
  const auto miss = [&](std::size_t i) {
    return squared(found[i].position - predicted[i].position) /
           (found[i].variance + predicted[i].variance);
  };
  // A beam that was in sight one observation ago has moved here, however far that is.
  const bool continues = placed_ && elapsed > 0 &&
                         (elapsed <= 1 || miss(0) + miss(1) < squared(BeamFilterTuning::kGate));
  for (std::size_t i = 0; i < 2; ++i) {
    AdaptiveFilter& axis = state_.axes[i];
    if (continues && predicted[i].variance < squared(extent_[i])) {
      axis.update(axis, elapsed, {found[i].position, 0, 1 / found[i].variance});
    } else {
      axis.start_at(found[i]);
    }
  }
  state_.correlation = xy / std::sqrt(xx * yy + 1e-300);
  state_.signal = {std::max(candidate.signal, LevelTuning::kFaintestSignal),
                   std::clamp(candidate.evidence.plain, BeamFilterTuning::kLeastSignalInformation,
                              LevelTuning::kMostSignalInformation)};
  state_.widening = 1;
  state_.width = {};
  state_.has_left = {};
  placed_ = true;
  lag_ = age;
}

void BeamFilter::refit(const Measurement& measurement, BeamTemplate& beam) noexcept {
  if (!can_iterate(measurement.exposure)) return;
  const State found = state_;
  beam.place(spot_of(beliefs(0), measurement.noise.background), measurement.window);
  // The counts must not count twice, so the fit begins in doubt.
  shift({}, sigma_[0] * sigma_[1]);
  fit(measurement, State(state_), 0, beam);
  if (state_.widening == found.widening && track(-lag_).status == Status::Ok) state_ = found;
}

double BeamFilter::update(const Measurement& measurement, BeamTemplate& beam) noexcept {
  const double time = measurement.exposure.time;
  const double elapsed = lag_ + (time - 1) / 2;
  state_.signal.information /= 1 + time / BeamFilterTuning::kLongestSignalMemory;
  lag_ = (time + 1) / 2;
  return fit(measurement, State(state_), elapsed, beam);
}

double BeamFilter::fit(const Measurement& measurement, const State& prior, double time,
                       BeamTemplate& beam) noexcept {
  const double photons = iterate(measurement, prior, time, beam);
  // Only counts that favour no width can choose between two.
  if (state_.widening == prior.widening || measurement.survey != measurement.counts) return photons;
  const auto ratio = [&] {
    return beam.log_likelihood_ratio(measurement.noise, measurement.counts);
  };
  const State narrow = state_;
  const double narrow_ratio = ratio();
  state_.widening =
      std::min(BeamFilterTuning::kSecondWidth * state_.widening, BeamFilterTuning::kMostWidening);
  beam.place(spot_of(beliefs(0), measurement.noise.background), measurement.window);
  const double wide_photons = iterate(measurement, prior, time, beam);
  if (ratio() > narrow_ratio) return wide_photons;
  state_ = narrow;
  return photons;
}

// One pass is enough unless the beam is bright or was poorly predicted.
double BeamFilter::iterate(const Measurement& measurement, const State& prior, double time,
                           BeamTemplate& beam) noexcept {
  const Exposure& exposure = measurement.exposure;
  const Beliefs before{prior.axes[0].after(time), prior.axes[1].after(time)};
  const auto update_position = [&](const PositionScore& score) {
    state_.axes[0].update(prior.axes[0], time, score.along(0, before[1]));
    state_.axes[1].update(prior.axes[1], time, score.along(1, before[0]));
    state_.correlation = score.correlation(before[0].variance, before[1].variance);
    confine();
  };
  SignalLevel prior_signal = prior.signal;
  WidthScore prior_width = prior.width;
  double photons = 0;
  double damping = 1;
  Vector last_step = Vector::Zero();
  for (int pass = 0; pass < BeamFilterTuning::kMostPasses; ++pass) {
    const Spot spot = beam.spot();
    kernels::BeamSums sums;
    kernels_->link->measure(beam.job(measurement.noise, measurement.counts), sums);
    const PositionScore score = position_score(sums, spot, exposure);
    const double excess = sums.seen[2] - exposure.pulses * sums.expected[2];
    const double curvature = exposure.purity * sums.fisher[2][2];
    // A sudden drop is not taken for a fade: it may be an outage, which the lock detector shows.
    if (pass == 0 && excess > 0 &&
        is_significant(excess, curvature * (1 + curvature / prior_signal.information))) {
      prior_signal.information = 0;
    }
    const SignalLevel signal = prior_signal.given(spot.signal, excess, curvature);
    if (!(curvature > 0) ||
        !std::isfinite(score.gradient.sum() + score.information.sum() + signal.value)) {
      if (pass == 0) update_position({score.at, Vector::Zero(), Matrix::Zero()});
      break;
    }
    update_position(score);
    state_.signal = signal;
    state_.width = prior_width;
    photons = sums.seen[2];
    if (!can_iterate(exposure)) break;

    // The expansion errs by about the square of the step plus the change in the beam's variance.
    Beliefs next = beliefs(0);
    const Vector variance(squared(spot.sigma_x), squared(spot.sigma_y));
    const Vector own = (state_.widening * Vector(sigma_[0], sigma_[1])).cwiseAbs2();
    const Vector step = Vector(next[0].position, next[1].position) - score.at;
    const double stride = step.cwiseAbs2().cwiseQuotient(variance).maxCoeff();
    const Vector narrowing = variance - own - Vector(next[0].variance, next[1].variance);
    const double error = stride + narrowing.cwiseQuotient(variance).cwiseAbs().maxCoeff();
    const double precision = score.information.diagonal().dot(variance) / 2;
    if (error < BeamFilterTuning::kMostExpansionError &&
        error * error * precision < BeamFilterTuning::kMostErrorInVariances &&
        std::abs(signal.value - spot.signal) < BeamFilterTuning::kMostSignalChange * spot.signal) {
      const double change =
          state_.width.change_after(width_score(sums, exposure), state_.widening != prior.widening);
      const double widening =
          std::clamp(state_.widening * (1 + change), 1 / BeamFilterTuning::kMostWidening,
                     BeamFilterTuning::kMostWidening);
      if (widening == state_.widening) break;
      state_.widening = widening;
      prior_width = {};
    }
    if (step.dot(last_step) < -0.5 * last_step.squaredNorm()) damping /= 2;
    last_step = step;
    const Vector at = score.at + step * (damping / std::max(1.0, std::sqrt(stride)));
    // A beam still on its way stays wide enough to see where it is going.
    const Vector spread = (step.cwiseAbs2() / 4).cwiseMin(variance - own).cwiseMax(0.0);
    next = {{{at.x(), next[0].variance + spread.x()}, {at.y(), next[1].variance + spread.y()}}};
    beam.place(spot_of(next, measurement.noise.background), measurement.window);
  }
  return photons;
}

void BeamFilter::shift(Point by, double variance) noexcept {
  if (!placed_) return;
  state_.axes[0].shift(by.x, variance);
  state_.axes[1].shift(by.y, variance);
  confine();
}

void BeamFilter::hold_signal() noexcept {
  state_.signal.information =
      std::max(state_.signal.information, BeamFilterTuning::kLockedSignalInformation);
}

// Off the array, a brighter beam further out looks much the same, so an estimate that strays there
// by chance would not return.
void BeamFilter::confine() noexcept {
  for (std::size_t i = 0; i < 2; ++i) {
    const auto [position, variance] = state_.axes[i].after(0);
    const double outside = std::max(-position, position - extent_[i]);
    bool& has_left = state_.has_left[i];
    has_left =
        outside > 0 && (has_left || squared(outside / BeamFilterTuning::kClearlyOff) > variance);
    const bool doubtful = !has_left && variance > squared(std::max(sigma_[i], outside));
    const double overhang = doubtful ? 0 : BeamFilterTuning::kOverhang * sigma_[i];
    state_.axes[i].confine(-overhang, extent_[i] + overhang);
  }
}

}  // namespace beamtrack::detail
