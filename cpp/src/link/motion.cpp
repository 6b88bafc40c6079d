#include "link/motion.hpp"

#include <Eigen/LU>
#include <algorithm>

namespace beamtrack::detail {
namespace {

/// The velocity is averaged over this many of the position's time constants, which damps the loop
/// and still lets it follow a curve.
constexpr double kVelocityTimeConstants = 3;
constexpr double kShortestVelocityMemory = 32;
/// A squared distance, in standard deviations, beyond which a position is another beam's.
constexpr double kGate = 16;
/// The pulls of about this many updates are summed, to see whether the filter trails the beam.
constexpr double kPullMemory = 32;
/// A squared sum of pulls, in standard deviations, that chance gives once in 10⁷ times.
constexpr double kTrailing = 28;

}  // namespace

Motion::Motion(const Cells& cells, double step_rms) noexcept
    : extent_(cells.width(), cells.height()),
      step_variance_(step_rms * step_rms),
      velocity_memory_(kShortestVelocityMemory) {
  start_at({extent_ / 2, (extent_.cwiseAbs2() / 12).asDiagonal()});
}

void Motion::start_at(const Belief& belief) noexcept {
  position_ = belief.position;
  position_covariance_ = belief.covariance;
  velocity_.setZero();
  cross_covariance_.setZero();
  // All of a step may turn out to be steady motion.
  velocity_covariance_ = step_variance_ * Matrix::Identity();
  unseen_for_ = 0;
  pulls_.setZero();
  pulls_variance_.setZero();
}

Motion::Belief Motion::after(double time) const noexcept {
  const double turning = time / velocity_memory_;
  Matrix covariance =
      position_covariance_ +
      time * (cross_covariance_ + cross_covariance_.transpose() + time * velocity_covariance_);
  covariance.diagonal().array() += step_variance_ * time * (1 + turning * turning * (1.0 / 3));
  return {position_after(time), covariance};
}

void Motion::predict(double time) noexcept {
  // A random walk mimics some velocity, which must not carry a long coast away.
  unseen_for_ += time;
  if (unseen_for_ > 2 * velocity_memory_ && unseen_for_ - time <= 2 * velocity_memory_ &&
      velocity_.squaredNorm() < 6 * step_variance_ / velocity_memory_) {
    velocity_.setZero();
  }
  const double turning = step_variance_ * time / (velocity_memory_ * velocity_memory_);
  position_covariance_ = after(time).covariance;
  position_ += time * velocity_;
  cross_covariance_ += time * velocity_covariance_;
  cross_covariance_.diagonal().array() += turning * time / 2;
  velocity_covariance_.diagonal().array() += turning;
  keep_on_array();
}

// A beam that steps aside, or outruns `step_rms`, pulls one way time after time. It may be too near
// for lock to be lost, so the filter must doubt itself by as much as it seems to be off.
bool Motion::doubt_if_trailing(const Vector& pull, const Vector& variance) noexcept {
  constexpr double kKept = 1 - 1 / kPullMemory;
  pulls_ = kKept * pulls_ + pull;
  pulls_variance_ = kKept * kKept * pulls_variance_ + variance;
  bool doubts = false;
  for (int axis = 0; axis < 2; ++axis) {
    if (!(pulls_(axis) * pulls_(axis) > kTrailing * pulls_variance_(axis))) continue;
    const double miss = std::min(std::abs(pulls_(axis) / pulls_variance_(axis)), extent_(axis));
    position_covariance_(axis, axis) += miss * miss;
    pulls_(axis) = pulls_variance_(axis) = 0;
    doubts = true;
  }
  return doubts;
}

void Motion::update(const Measurement& measurement) noexcept {
  const Matrix& information = measurement.information;
  const Vector gradient = measurement.gradient + information * (measurement.at - position_);
  const auto share_kept = [&]() -> Matrix {
    return (Matrix::Identity() + position_covariance_ * information).inverse();
  };
  Matrix kept = share_kept();
  if (doubt_if_trailing(kept.transpose() * gradient, (information * kept).diagonal())) {
    kept = share_kept();
  }
  const Vector pull = kept.transpose() * gradient;
  position_ += position_covariance_ * pull;
  velocity_ += cross_covariance_.transpose() * pull;
  const Matrix cross = kept * cross_covariance_;
  const Matrix learned = cross_covariance_.transpose() * information * cross;
  const Matrix covariance = kept * position_covariance_;
  velocity_covariance_ -= (learned + learned.transpose()) / 2;
  position_covariance_ = (covariance + covariance.transpose()) / 2;
  cross_covariance_ = cross;
  // In the steady state the variance is that of the steps in one time constant.
  const double time_constant = position_covariance_.trace() / (2 * step_variance_ + 1e-100);
  velocity_memory_ = std::max(kShortestVelocityMemory, kVelocityTimeConstants * time_constant);
  unseen_for_ = 0;
  keep_on_array();
}

void Motion::adopt(const Belief& found, double age) noexcept {
  const Vector now = found.position + age * velocity_;
  Matrix spread = found.covariance + age * age * velocity_covariance_;
  spread.diagonal().array() += age * step_variance_;
  const Vector miss = now - position_;
  if (miss.dot((position_covariance_ + spread).inverse() * miss) < kGate) {
    update({now, Vector::Zero(), spread.inverse()});
    return;
  }
  start_at(found);
  predict(age);
}

void Motion::shift(const Vector& by, double variance) noexcept {
  position_ += by;
  position_covariance_.diagonal().array() += variance;
  keep_on_array();
}

void Motion::keep_on_array() noexcept {
  for (int axis = 0; axis < 2; ++axis) {
    const double inside = std::clamp(position_(axis), 0.0, extent_(axis));
    if ((position_(axis) - inside) * velocity_(axis) > 0) velocity_(axis) = 0;
    position_(axis) = inside;
    const double widest = extent_(axis) * extent_(axis);
    if (position_covariance_(axis, axis) <= widest) continue;
    // Nothing is known along this axis any more.
    position_covariance_(axis, axis) = widest;
    velocity_covariance_(axis, axis) = step_variance_;
    for (Matrix* matrix : {&position_covariance_, &cross_covariance_, &velocity_covariance_}) {
      (*matrix)(0, 1) = (*matrix)(1, 0) = 0;
    }
    cross_covariance_.setZero();
    velocity_(axis) = 0;
  }
}

}  // namespace beamtrack::detail
