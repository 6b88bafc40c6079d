#pragma once

#include <Eigen/Core>

namespace beamtrack::detail {

/// L·D·Lᵀ of a small symmetric curvature, leaving out the axes that are held. Eigen's own does
/// not unroll at these sizes, and would take half the time of a fit.
template <int kSize>
class Factors {
 public:
  using Vector = Eigen::Matrix<double, kSize, 1>;
  using Matrix = Eigen::Matrix<double, kSize, kSize>;
  using Held = Eigen::Array<bool, kSize, 1>;

  /// `damping` is added to the diagonal. Stops at the first pivot that is not positive.
  Factors(const Matrix& curvature, const Held& held, double damping) noexcept {
    Matrix scaled;
#pragma GCC unroll 7
    for (int j = 0; j < kSize; ++j) {
#pragma GCC unroll 7
      for (int i = j; i < kSize; ++i) {
        double rest = curvature(i, j);
#pragma GCC unroll 7
        for (int k = 0; k < j; ++k) rest -= scaled(i, k) * lower_(j, k);
        scaled(i, j) = rest;
      }
      pivot_ = scaled(j, j) + damping;
      if (!held[j] && !(pivot_ > 1e-125)) {
        failed_ = j;
        return;
      }
      per_pivot_(j) = held[j] ? 0 : 1 / pivot_;
#pragma GCC unroll 7
      for (int i = j + 1; i < kSize; ++i) lower_(i, j) = scaled(i, j) * per_pivot_(j);
    }
  }

  [[nodiscard]] bool concave() const noexcept { return failed_ < 0; }

  /// If concave: about the reciprocal of the least bend in any direction.
  [[nodiscard]] double flatness() const noexcept { return per_pivot_.maxCoeff(); }

  /// If concave: the Newton step for this slope, which is zero on the held axes.
  [[nodiscard]] Vector solve(Vector slope) const noexcept {
#pragma GCC unroll 7
    for (int i = 1; i < kSize; ++i) {
#pragma GCC unroll 7
      for (int k = 0; k < i; ++k) slope(i) -= lower_(i, k) * slope(k);
    }
#pragma GCC unroll 7
    for (int i = kSize - 1; i >= 0; --i) {
      slope(i) *= per_pivot_(i);
#pragma GCC unroll 7
      for (int k = kSize - 1; k > i; --k) slope(i) -= lower_(k, i) * slope(k);
    }
    return slope;
  }

  /// Otherwise: a direction d whose dᵀ·curvature·d is `upward_bend`, which is not positive.
  [[nodiscard]] Vector upward_direction() const noexcept {
    Vector direction = Vector::Unit(failed_);
    for (int i = failed_ - 1; i >= 0; --i) {
      for (int k = failed_; k > i; --k) direction(i) -= lower_(k, i) * direction(k);
    }
    return direction;
  }
  [[nodiscard]] double upward_bend() const noexcept { return pivot_; }

 private:
  Matrix lower_ = Matrix::Zero();
  Vector per_pivot_ = Vector::Zero();
  double pivot_ = 0;
  int failed_ = -1;
};

}  // namespace beamtrack::detail
