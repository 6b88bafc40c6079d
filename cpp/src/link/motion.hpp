#pragma once

#include <Eigen/Core>

#include "model/cells.hpp"

namespace beamtrack::detail {

/// A Kalman filter, in cell units, for a random walk on top of a velocity that changes slowly.
/// Time is in observations.
class Motion {
 public:
  using Vector = Eigen::Vector2d;
  using Matrix = Eigen::Matrix2d;

  /// A log-likelihood of the position, to second order about `at`.
  struct Measurement {
    Vector at;
    Vector gradient;
    Matrix information;
  };

  struct Belief {
    Vector position;
    Matrix covariance;
  };

  /// The beam may be anywhere on the array.
  Motion(const Cells& cells, double step_rms) noexcept;

  [[nodiscard]] const Vector& velocity() const noexcept { return velocity_; }
  [[nodiscard]] Vector position_after(double time) const noexcept {
    return on_array(position_ + time * velocity_);
  }
  [[nodiscard]] Belief after(double time) const noexcept;
  [[nodiscard]] Vector on_array(const Vector& position) const noexcept {
    return position.cwiseMax(0.0).cwiseMin(extent_);
  }

  void predict(double time) noexcept;
  void update(const Measurement& measurement) noexcept;
  /// Takes in a position found `age` ago, or starts afresh from it if it is another beam's.
  void adopt(const Belief& found, double age) noexcept;
  void shift(const Vector& by, double variance) noexcept;

 private:
  void start_at(const Belief& belief) noexcept;
  [[nodiscard]] bool doubt_if_trailing(const Vector& pull, const Vector& variance) noexcept;
  void keep_on_array() noexcept;

  Vector extent_;
  double step_variance_;
  double velocity_memory_;  ///< The time over which the velocity is averaged.
  double unseen_for_ = 0;
  Vector position_;
  Vector velocity_;
  Matrix position_covariance_;
  Matrix cross_covariance_;  ///< Of position with velocity.
  Matrix velocity_covariance_;
  Vector pulls_;  ///< A fading sum of the gradients that moved the position.
  Vector pulls_variance_;
};

}  // namespace beamtrack::detail
