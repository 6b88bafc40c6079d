#include "search/newton.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "search/quadratic.hpp"

namespace beamtrack::detail {
namespace {

using kernels::kAngle;
using kernels::kBackground;
using kernels::kSigmaX;
using kernels::kSigmaY;
using kernels::kSignal;
using kernels::kX;
using kernels::kY;

constexpr int kMaxSteps = 600;
constexpr double kFirstRadius = 0.6;
constexpr double kLargestRadius = 2;
constexpr double kUncheckedStep = 0.15;
constexpr double kShortStep = 0.01;
/// A generous bound on the square of the third derivative over the second.
constexpr double kBendiness = 400;
/// One step takes at most this share of the background, which so stays positive.
constexpr double kBackgroundCut = 0.98;

/// A concave climb is taken to gain at most this many times what its model predicts.
constexpr double kOptimism = 4;

/// Shares of its predicted gain, by which a step is judged.
constexpr double kPoorShare = 0.2;
constexpr double kGoodShare = 0.6;

/// A step that changes the least bend by less than this share of it starts on the ridge.
constexpr double kOnRidge = 0.05;
/// The condition above which a peak is taken for a ridge.
constexpr double kSquaresRidge = 100;
constexpr double kPoissonRidge = 1e4;
constexpr int kRidgeTries = 2;

/// The factor for a step in a log. It is the exponential to second order, as Newton's method needs.
double factor_for(double step) noexcept {
  const double rise = 1 + std::abs(step) + step * step / 2;
  return step < 0 ? 1 / rise : rise;
}

double step_for(double factor) noexcept {
  return factor < 1 ? 1 - std::sqrt(2 / factor - 1) : std::sqrt(2 * factor - 1) - 1;
}

/// In about the units of a step.
double distance(const Spot& a, const Spot& b) noexcept {
  return std::max({std::abs(a.x - b.x) / a.sigma_x, std::abs(a.y - b.y) / a.sigma_y,
                   std::abs(b.sigma_x / a.sigma_x - 1), std::abs(b.sigma_y / a.sigma_y - 1),
                   std::abs(a.angle - b.angle)});
}

/// Steps are in the kernels' units, but for the background's, which is relative.
template <int kSize>
class Climber {
 public:
  using Model = Quadratic<kSize>;
  using Vector = typename Model::Vector;

  Climber(Objective& objective, WidthRange widths) noexcept
      : objective_(objective), cells_(objective.cells()), widths_(widths) {}

  bool close_in(Spot& spot) noexcept {
    for (double radius = kUncheckedStep * objective_.fineness(); !objective_.cancelled();) {
      kernels::CellSums sums;
      objective_.slopes(spot, sums);
      Place here;
      here.spot = spot;
      set_model(spot, sums, here.model);
      const Step step = here.model.best_step(radius, 0);
      const double length = step.by.cwiseAbs().maxCoeff();
      if (!step.is_newton || is_off_ridge(step, length) || !std::isfinite(step.gain)) break;
      spot = moved(here, step.by);
      if (gain_left(step, length) <= objective_.tolerance()) return true;
      radius = length / 3;
    }
    return false;
  }

  Optimum climb(const Spot& start, const Optimum& best) noexcept {
    if (objective_.cancelled()) return {.spot = start};
    std::array<Place, 2> places;
    Place* here = &places.front();
    Place* trial = &places.back();
    visit(start, *here);
    if (!std::isfinite(here->value)) return {.spot = start};
    const double tolerance = objective_.tolerance();
    double radius = kFirstRadius * objective_.fineness();
    double last_gain = std::numeric_limits<double>::infinity();
    for (int i = 0; i < kMaxSteps && !objective_.cancelled(); ++i) {
      const Step step = here->model.best_step(radius, tolerance);
      if (!std::isfinite(step.gain)) break;
      const double length = step.by.cwiseAbs().maxCoeff();
      const Spot next = moved(*here, step.by);
      const bool closes_in = step.is_newton && step.gain < last_gain / 2;
      last_gain = step.gain;
      if (gain_left(step, length) <= tolerance && !(closes_in && is_off_ridge(step, length))) {
        // A short step is safe unchecked.
        if (is_short(length)) return {next, here->value + step.gain, true};
        return {here->spot, here->value, true};
      }
      if (step.is_newton && here->value < best.value && !is_off_ridge(step, length)) {
        const double most = here->value + kOptimism * step.gain;
        if (most < best.value) return {next, most};
        if (std::abs(here->value + step.gain - best.value) < step.gain / 3 &&
            distance(next, best.spot) < length / 3) {
          return best;
        }
      }

      visit(next, *trial);
      const auto gain = [&] { return trial->value - here->value; };
      const double rounding = std::max(here->rounding, trial->rounding);
      const double unseen = std::max(rounding, tolerance);
      if (closes_in && step.gain <= unseen && gain() > -unseen) {
        std::swap(here, trial);
        continue;
      }
      if (!(gain() > kPoorShare * step.gain)) {
        if (step.gain < rounding) {
          precision_ = Objective::Precision::Exact;
          visit(Spot(here->spot), *here);
          continue;
        }
        regain_ridge(*trial, length, here->value + kPoorShare * step.gain);
      }
      if (!(gain() > kPoorShare * step.gain)) {
        radius = length / 3;
      } else if (gain() > kGoodShare * step.gain) {
        radius = std::clamp(2 * length, radius, kLargestRadius);
      }
      if (gain() > 0) std::swap(here, trial);
    }
    return {here->spot, here->value, false};
  }

 private:
  using Step = typename Model::Step;

  struct Place {
    Spot spot;
    double value;
    double rounding;
    Model model;
  };

  void visit(const Spot& spot, Place& place) noexcept {
    kernels::CellSums sums;
    place.rounding = objective_.expand(spot, sums, precision_);
    place.spot = spot;
    place.value = sums.value;
    set_model(spot, sums, place.model);
  }

  [[nodiscard]] bool is_short(double length) const noexcept {
    return length < kShortStep * objective_.fineness();
  }

  /// A short Newton step squares the error, and so leaves about this much.
  [[nodiscard]] double gain_left(const Step& step, double length) const noexcept {
    if (!step.is_newton || !is_short(length)) return step.gain;
    const double fineness = objective_.fineness();
    return step.gain * kBendiness * length * length / (fineness * fineness);
  }

  /// Where one cell holds nearly all the light, the objective has a ridge that is narrow, curved
  /// and nearly level. The slightest distance from it makes it seem to end at once.
  [[nodiscard]] bool is_off_ridge(const Step& step, double length) const noexcept {
    return length * step.condition > kOnRidge &&
           step.condition >
               (objective_.loss() == kernels::kSquares ? kSquaresRidge : kPoissonRidge);
  }

  /// A straight step falls off a curved ridge. Steps back up from there, if that promises `wanted`.
  void regain_ridge(Place& trial, double length, double wanted) noexcept {
    if (!std::isfinite(trial.value)) return;
    for (int i = 0; i < kRidgeTries && trial.value <= wanted; ++i) {
      length /= 2;
      const Step back = trial.model.best_step(length, 0);
      if (!(trial.value + back.gain > wanted)) return;
      visit(moved(trial, back.by), trial);
    }
  }

  /// Never zero, so that a background which has vanished can come back.
  [[nodiscard]] double background_unit(const Spot& spot) const noexcept {
    return spot.background + std::min(objective_.frame().total(), 1.0) / cells_.total_gain;
  }

  void set_model(const Spot& spot, kernels::CellSums& sums, Model& model) const noexcept {
    if (kSize > kAngle && !objective_.freedom().varies(kAngle)) {
      sums.gradient[kAngle] = 0;
      for (int i = 0; i < kSize; ++i) sums.curvature[i][kAngle] = sums.curvature[kAngle][i] = 0;
    }
    for (int i = 0; i < kSize; ++i) {
      model.gradient(i) = sums.gradient[i];
      for (int j = 0; j < kSize; ++j) model.curvature(j, i) = sums.curvature[i][j];
    }
    const auto limit = [&](int parameter, double low, double high) {
      const bool varies = objective_.freedom().varies(parameter);
      model.low(parameter) = varies ? std::min(low, 0.0) : 0;
      model.high(parameter) = varies ? std::max(high, 0.0) : 0;
    };
    limit(kX, -spot.x / spot.sigma_x, (cells_.width() - spot.x) / spot.sigma_x);
    limit(kY, -spot.y / spot.sigma_y, (cells_.height() - spot.y) / spot.sigma_y);
    if constexpr (kSize > 2) {
      constexpr double kUnbounded = std::numeric_limits<double>::infinity();
      const double unit = background_unit(spot);
      model.gradient(kBackground) *= unit;
      model.curvature.row(kBackground) *= unit;
      model.curvature.col(kBackground) *= unit;
      limit(kSignal, -kUnbounded, kUnbounded);
      if constexpr (kSize > kAngle) limit(kAngle, -kUnbounded, kUnbounded);
      limit(kBackground, -kBackgroundCut * spot.background / unit, kUnbounded);
      const auto limit_width = [&](int parameter, double narrower, double wider) {
        // Steps round, so a width within a hair of its limit counts as on it.
        const auto room = [](double ratio) {
          return std::abs(ratio - 1) < 1e-12 ? 0 : step_for(ratio);
        };
        limit(parameter, room(widths_.narrowest / narrower), room(widths_.widest / wider));
      };
      if (objective_.freedom().tied_widths()) {
        limit_width(kSigmaX, std::min(spot.sigma_x, spot.sigma_y),
                    std::max(spot.sigma_x, spot.sigma_y));
        if constexpr (kSize > kSigmaY) limit(kSigmaY, 0, 0);
      } else {
        limit_width(kSigmaX, spot.sigma_x, spot.sigma_x);
        if constexpr (kSize > kSigmaY) limit_width(kSigmaY, spot.sigma_y, spot.sigma_y);
      }
    }
  }

  [[nodiscard]] Spot moved(const Place& place, const Vector& step) const noexcept {
    const Spot& from = place.spot;
    const Model& model = place.model;
    // A step to the boundary lands on it exactly, which is how `AtEdge` is told.
    const auto along = [&](int axis, double at, double sigma, double length) {
      if (step(axis) <= model.low(axis)) return 0.0;
      if (step(axis) >= model.high(axis)) return length;
      return std::clamp(at + step(axis) * sigma, 0.0, length);
    };
    Spot to = from;
    to.x = along(kX, from.x, from.sigma_x, cells_.width());
    to.y = along(kY, from.y, from.sigma_y, cells_.height());
    if constexpr (kSize > 2) {
      to.signal *= factor_for(step(kSignal));
      to.background += step(kBackground) * background_unit(from);
      const double widening = factor_for(step(kSigmaX));
      to.sigma_x *= widening;
      if (objective_.freedom().tied_widths()) to.sigma_y *= widening;
    }
    if constexpr (kSize > kSigmaY) to.sigma_y *= factor_for(step(kSigmaY));
    if constexpr (kSize > kAngle) to.angle += step(kAngle);
    return to;
  }

  Objective& objective_;
  const Cells& cells_;
  WidthRange widths_;
  Objective::Precision precision_ = Objective::Precision::Rough;
};

}  // namespace

bool close_in(Objective& objective, Spot& spot) noexcept {
  return objective.freedom().count() == 2 && objective.loss() == kernels::kPoisson &&
         Climber<2>(objective, {}).close_in(spot);
}

Optimum climb(Objective& objective, const Spot& start, WidthRange widths,
              const Optimum& best) noexcept {
  if (objective.freedom().count() == 2) return Climber<2>(objective, widths).climb(start, best);
  return objective.freedom().varies(kSigmaY) || objective.freedom().varies(kAngle)
             ? Climber<kernels::kParameters>(objective, widths).climb(start, best)
             : Climber<kSigmaX + 1>(objective, widths).climb(start, best);
}

}  // namespace beamtrack::detail
