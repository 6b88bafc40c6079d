// Running estimates of the signal, the width and the background. Each averages enough photons to be
// steady, and lets go of the past when a measurement is far from it.
#pragma once

#include <algorithm>
#include <cmath>

#include "model/cells.hpp"

namespace beamtrack::detail {

/// Whether an excess of photons is beyond five standard deviations, allowing for Poisson's tail.
inline bool is_surprising(double excess, double variance) noexcept {
  return excess * excess > 25 * (variance + std::abs(excess));
}

struct SignalLevel {
  /// The inverse of the least relative variance, (5%)², so that fades are followed.
  static constexpr double kMostInformation = 400;
  static constexpr double kFaintest = 1e-30;

  double value = 0;
  double information = 0;  ///< On the log of the value.

  /// This level, combined with a log-likelihood that has this `gradient` and `curvature` by the
  /// log of the signal at `at`. The mean is linear in the signal, so the step is taken in that.
  [[nodiscard]] SignalLevel given(double at, double gradient, double curvature) const noexcept {
    constexpr double kDeepestCut = 0.1;
    const double ratio = at / value;
    const double prior = information * ratio * ratio;
    const double change = (gradient + information * ratio * (1 - ratio)) / (curvature + prior);
    return {std::max(at * std::max(1 + change, kDeepestCut), kFaintest),
            std::min(information + curvature, kMostInformation)};
  }
};

/// The score and information on the log of the beam's width, pooled over turns.
struct WidthEvidence {
  double score = 0;
  double information = 0;

  /// Takes in `more`, and returns the relative change that is called for. It is 0 unless there is
  /// no doubt, or a change is `underway`: a faint beam is better served by the width as given.
  double change_after(const WidthEvidence& more, bool underway) noexcept {
    constexpr double kLeastInformation = 100;
    constexpr double kMostInformation = 1000;
    score += more.score;
    information += more.information;
    const bool called_for =
        information > kLeastInformation && std::abs(score) >= 0.002 * information &&
        (underway ? score * score > information : is_surprising(score, information));
    const double change = called_for ? std::clamp(score / information, -0.3, 0.3) : 0;
    if (called_for || !(information < kMostInformation)) *this = {};
    return change;
  }
};

/// In photons a cell and slot.
class BackgroundLevel {
 public:
  BackgroundLevel(const Cells& cells, double guess) noexcept : cells_(&cells), mean_(guess) {}

  [[nodiscard]] double value() const noexcept { return std::max(mean_, 0.0); }

  /// Never zero: to have seen no photon yet does not rule one out.
  [[nodiscard]] double cautious_value() const noexcept {
    constexpr double kUnseenPhotons = 0.3;
    return slots_ > 0 ? std::max(mean_, kUnseenPhotons / (slots_ * cells_->total_gain)) : mean_;
  }

  [[nodiscard]] double photons_in(double slots) const noexcept {
    return slots * (value() * cells_->total_gain + cells_->total_dark);
  }

  void forget() noexcept { slots_ = 0; }

  /// Takes in the photons, dark counts included, that `slots` held beside the pulses.
  void learn(double photons, double slots) noexcept {
    constexpr double kPhotonsKept = 400;
    constexpr double kFewestKept = 16;
    constexpr double kMostKept = 4096;
    const double expected = photons_in(slots);
    const double kept = std::clamp(kPhotonsKept / (expected + 1e-9), kFewestKept, kMostKept);
    slots_ =
        slots + (is_surprising(photons - expected, expected) ? 0 : std::min(slots_, kept * slots));
    const double measured = (photons / slots - cells_->total_dark) / cells_->total_gain;
    mean_ = slots_ == slots ? measured : mean_ + (measured - mean_) * slots / slots_;
  }

 private:
  const Cells* cells_;
  double mean_;  ///< May be negative where dark counts dominate.
  double slots_ = 0;
};

/// `spot`, with no more contrast than the kernels' arithmetic can hold.
inline Spot with_finite_contrast(Spot spot) noexcept {
  spot.background = std::max({spot.background, 1e-18 * spot.signal, 1e-60});
  return spot;
}

}  // namespace beamtrack::detail
