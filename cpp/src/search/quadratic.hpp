// Maximising a quadratic model inside a box.
#pragma once

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <algorithm>

namespace beamtrack::detail {

/// The gain of a step s is gradient·s − ½ sᵀ·curvature·s, for low ≤ s ≤ high.
template <int kSize>
class Quadratic {
 public:
  using Vector = Eigen::Matrix<double, kSize, 1>;
  using Matrix = Eigen::Matrix<double, kSize, kSize>;

  struct Step {
    Vector by;
    double gain;
  };

  Vector gradient;
  Matrix curvature;
  Vector low;
  Vector high;

  /// A good step of at most `radius` on each axis. Its gain is below `tolerance` only at a maximum.
  [[nodiscard]] Step best_step(double radius, double tolerance) const noexcept {
    const Vector lowest = low.cwiseMax(-radius);
    const Vector highest = high.cwiseMin(radius);
    Held held{};
    for (int i = 0; i < kSize; ++i) {
      held[i] = low(i) == high(i) || (low(i) == 0 && gradient(i) < 0) ||
                (high(i) == 0 && gradient(i) > 0);
    }
    Vector newton;
    if (solve(curvature, gradient, held, newton)) {
      return scored(walk(curvature, newton, held, lowest, highest));
    }

    // Not concave. Give each upward bend a slight downward one, which sends the step along it.
    Eigen::SelfAdjointEigenSolver<Matrix> eigen;
    eigen.computeDirect(without(curvature, held, curvature.cwiseAbs().maxCoeff()));
    const Vector& bends = eigen.eigenvalues();
    const double flattest = 1e-13 * bends.cwiseAbs().maxCoeff() + 1e-100;
    const Matrix concave = eigen.eigenvectors() *
                           bends.cwiseMax(-0.1 * bends).cwiseMax(flattest).asDiagonal() *
                           eigen.eigenvectors().transpose();
    Step best{Vector::Zero(), 0};
    if (solve(concave, gradient, held, newton)) {
      best = scored(walk(concave, newton, held, lowest, highest));
    }
    if (best.gain > tolerance) return best;
    // On a line of symmetry the gradient vanishes even at a saddle.
    for (const double reach : {radius, -radius}) {
      const Step escape =
          scored((reach * eigen.eigenvectors().col(0)).cwiseMax(lowest).cwiseMin(highest));
      if (escape.gain > best.gain) best = escape;
    }
    return best;
  }

 private:
  using Held = Eigen::Array<bool, kSize, 1>;

  [[nodiscard]] Step scored(const Vector& step) const noexcept {
    return {step, step.dot(gradient - 0.5 * (curvature * step))};
  }

  static Matrix without(Matrix matrix, const Held& held, double diagonal) noexcept {
    for (int i = 0; i < kSize; ++i) {
      if (!held[i]) continue;
      matrix.row(i).setZero();
      matrix.col(i).setZero();
      matrix(i, i) = diagonal;
    }
    return matrix;
  }

  /// The Newton step on the axes that are not held. False unless they are concave.
  static bool solve(const Matrix& bend, const Vector& slope, const Held& held,
                    Vector& step) noexcept {
    const Matrix free_bend = without(bend, held, 1);
    const Vector free_slope = held.select(0.0, slope);
    if constexpr (kSize == 2) {
      if (!(free_bend(0, 0) > 0 && free_bend.determinant() > 1e-250)) return false;
      step = free_bend.inverse() * free_slope;
    } else {
      const Eigen::LLT<Matrix> factors(free_bend);
      if (factors.info() != Eigen::Success) return false;
      step = factors.solve(free_slope);
    }
    return true;
  }

  /// Follows the Newton step to the first wall, holds that axis there, and goes on with the rest.
  [[nodiscard]] Vector walk(const Matrix& bend, Vector heading, Held held, const Vector& lowest,
                            const Vector& highest) const noexcept {
    Vector step = Vector::Zero();
    for (int leg = 0; leg < kSize; ++leg) {
      int blocked = -1;
      double share = 1;
      for (int i = 0; i < kSize; ++i) {
        const double end = step(i) + share * heading(i);
        if (held[i] || (end >= lowest(i) && end <= highest(i))) continue;
        share = ((heading(i) < 0 ? lowest(i) : highest(i)) - step(i)) / heading(i);
        blocked = i;
      }
      step += share * heading;
      if (blocked < 0) break;
      step(blocked) = heading(blocked) < 0 ? lowest(blocked) : highest(blocked);
      held[blocked] = true;
      if (!solve(bend, gradient - bend * step, held, heading)) break;
    }
    return step;
  }
};

}  // namespace beamtrack::detail
