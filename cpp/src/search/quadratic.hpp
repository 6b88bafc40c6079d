// Maximising a quadratic model inside a box.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <limits>

#include "search/factors.hpp"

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
    bool is_newton = false;  ///< It reaches the maximum of a concave model.
    double condition = 1;    ///< If so: about the model's greatest bend over its least.
  };

  Vector gradient;
  Matrix curvature;
  Vector low;
  Vector high;

  /// A good step of at most `radius` on each axis. Its gain is below `tolerance` only at a maximum.
  [[nodiscard]] Step best_step(double radius, double tolerance) const noexcept {
    const Vector lowest = low.cwiseMax(-radius);
    const Vector highest = high.cwiseMin(radius);
    Held held;
    for (int i = 0; i < kSize; ++i) {
      held[i] = low(i) == high(i) || (low(i) == 0 && gradient(i) < 0) ||
                (high(i) == 0 && gradient(i) > 0);
    }
    Factors factors(curvature, held, 0);
    if (factors.concave()) {
      Step step = walk(factors, held, 0, lowest, highest);
      if (step.is_newton || step.gain > tolerance) return step;
      return or_one_axis(step, tolerance, lowest, highest);
    }

    // Add just enough downward bend on every axis, which sends the step along the upward one.
    constexpr int kTries = 50;
    const double flattest = 1e-13 * curvature.cwiseAbs().maxCoeff() + 1e-100;
    double damping = 0;
    Vector upward;
    for (int i = 0; i < kTries && !factors.concave(); ++i) {
      upward = factors.upward_direction();
      const double lack = -factors.upward_bend() / upward.squaredNorm();
      damping = std::max({damping + 1.5 * lack, 2 * damping, flattest});
      factors = Factors(curvature, held, damping);
    }
    if (!factors.concave()) return {Vector::Zero(), std::numeric_limits<double>::quiet_NaN()};
    Step best = walk(factors, held, damping, lowest, highest);
    if (best.gain > tolerance) return best;
    // On a line of symmetry the gradient vanishes even at a saddle.
    for (const double reach : {radius, -radius}) {
      const Step escape = scored((reach * upward.normalized()).cwiseMax(lowest).cwiseMin(highest));
      if (escape.gain > best.gain) best = escape;
    }
    return or_one_axis(best, tolerance, lowest, highest);
  }

 private:
  using Factors = detail::Factors<kSize>;
  using Held = typename Factors::Held;

  [[nodiscard]] Step scored(const Vector& step) const noexcept {
    return {step, step.dot(gradient - 0.5 * (curvature * step))};
  }

  /// A walk never lets go of a wall, so it can stall on one that the gradient leads away from.
  [[nodiscard]] Step or_one_axis(Step best, double tolerance, const Vector& lowest,
                                 const Vector& highest) const noexcept {
    for (int i = 0; i < kSize; ++i) {
      const double wall = gradient(i) < 0 ? lowest(i) : highest(i);
      Vector along = Vector::Zero();
      along(i) = curvature(i, i) > 0
                     ? std::clamp(gradient(i) / curvature(i, i), lowest(i), highest(i))
                     : wall;
      const Step step = scored(along);
      if (step.gain > std::max(best.gain, tolerance)) best = step;
    }
    return best;
  }

  /// Follows the Newton step to the first wall, holds that axis there, and goes on with the rest.
  [[nodiscard]] Step walk(const Factors& factors, Held held, double damping, const Vector& lowest,
                          const Vector& highest) const noexcept {
    Vector heading = factors.solve(gradient);
    if ((heading.array() >= lowest.array() && heading.array() <= highest.array()).all()) {
      if (damping > 0) return scored(heading);
      return {heading, heading.dot(gradient) / 2, true,
              factors.flatness() * curvature.diagonal().maxCoeff()};
    }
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
      const Factors rest(curvature, held, damping);
      if (!rest.concave()) break;
      heading = rest.solve(gradient - curvature * step - damping * step);
    }
    return scored(step);
  }
};

}  // namespace beamtrack::detail
