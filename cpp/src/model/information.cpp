#include "model/information.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>

#include "model/arithmetic.hpp"

namespace beamtrack::detail {
namespace {

using kernels::kParameters;
using kernels::kUprightParameters;
using Sums = Eigen::Map<const Eigen::Matrix<double, kParameters, kParameters>>;

/// What is left of a quantity after cancelling to this fraction is rounding error.
constexpr double kCancelled = 1e-11;

/// Takes out of every parameter the part that `nuisance` can mimic. `variance` may be null.
template <class Matrix>
void eliminate(int nuisance, Matrix& slope, Matrix* variance) noexcept {
  const auto mimic = (slope.col(nuisance) / slope(nuisance, nuisance)).eval();
  slope -= mimic * slope.row(nuisance).eval();
  if (variance == nullptr) return;
  *variance -= mimic * variance->row(nuisance).eval();
  *variance -= variance->col(nuisance).eval() * mimic.transpose();
}

Covariance invert(const Eigen::Matrix2d& slope, const Eigen::Matrix2d& variance,
                  const Eigen::Vector2d& before_elimination, const Spot& spot) noexcept {
  constexpr double kTiny = std::numeric_limits<double>::min();
  const bool has_x = slope(0, 0) > kCancelled * before_elimination(0) + kTiny;
  const bool has_y = slope(1, 1) > kCancelled * before_elimination(1) + kTiny;
  const double per_x = has_x ? 1 / slope(0, 0) : 0;
  const double per_y = has_y ? 1 / slope(1, 1) : 0;
  const double mimic_x = slope(0, 1) * per_x;
  const double mimic_y = slope(0, 1) * per_y;
  const double independent = 1 - mimic_x * mimic_y;
  if (!(independent > kCancelled)) return {kInfinity, 0, kInfinity};
  Eigen::Matrix2d inverse;
  inverse << per_x, -mimic_y * per_x, -mimic_x * per_y, per_y;
  inverse.row(0) *= spot.sigma_x / independent;
  inverse.row(1) *= spot.sigma_y / independent;
  const Eigen::Matrix2d covariance = inverse * variance * inverse.transpose();
  // Information near the smallest double overflows on the way, and one that has all but cancelled
  // can leave a negative variance.
  const bool knows_x = has_x && std::isfinite(covariance(0, 0)) && covariance(0, 0) >= 0;
  const bool knows_y = has_y && std::isfinite(covariance(1, 1)) && covariance(1, 1) >= 0;
  return {knows_x ? covariance(0, 0) : kInfinity, knows_x && knows_y ? covariance(0, 1) : 0,
          knows_y ? covariance(1, 1) : kInfinity};
}

template <int kSize>
Covariance invert_leading(const Sums& slope, const Sums& variance, const Freedom& freedom,
                          const Spot& spot) noexcept {
  Eigen::Matrix<double, kSize, kSize> left_slope = slope.topLeftCorner<kSize, kSize>();
  Eigen::Matrix<double, kSize, kSize> left_variance = variance.topLeftCorner<kSize, kSize>();
  const bool is_likelihood = slope.data() == variance.data();
  for (int i = kernels::kSignal; i < kSize; ++i) {
    // The angle of a round beam has only rounding error for a slope.
    const double whole = slope(i, i) + (i == kernels::kAngle ? slope(0, 0) + slope(1, 1) : 0);
    if (freedom.varies(i) && left_slope(i, i) > kCancelled * whole) {
      eliminate(i, left_slope, is_likelihood ? nullptr : &left_variance);
    }
  }
  return invert(left_slope.template topLeftCorner<2, 2>(),
                (is_likelihood ? left_slope : left_variance).template topLeftCorner<2, 2>(),
                slope.diagonal().head<2>(), spot);
}

}  // namespace

Freedom::Freedom(const FreeParameters& free)
    : varies_{true,         true,      free.signal, free.background, free.sigma || free.sigma_x,
              free.sigma_y, free.angle},
      tied_widths_(free.sigma),
      count_(static_cast<int>(std::ranges::count(varies_, true))) {
  if (free.sigma && (free.sigma_x || free.sigma_y)) {
    throw std::invalid_argument("free must name either sigma, or sigma_x and sigma_y, not both");
  }
}

void Freedom::tie(kernels::CellSums& sums) const noexcept {
  if (!tied_widths_) return;
  using kernels::kSigmaX;
  using kernels::kSigmaY;
  sums.gradient[kSigmaX] += sums.gradient[kSigmaY];
  const int size = varies(kernels::kAngle) ? kParameters : kUprightParameters;
  for (int i = 0; i < size; ++i) sums.curvature[i][kSigmaX] += sums.curvature[i][kSigmaY];
  for (int i = 0; i < size; ++i) sums.curvature[kSigmaX][i] += sums.curvature[kSigmaY][i];
}

Covariance position_covariance(const kernels::CellSums& slope, const kernels::CellSums& variance,
                               const Freedom& freedom, const Spot& spot) noexcept {
  const Sums slopes(&slope.curvature[0][0]);
  const Sums variances(&variance.curvature[0][0]);
  if (freedom.count() == 2) return invert_leading<2>(slopes, variances, freedom, spot);
  return freedom.varies(kernels::kAngle)
             ? invert_leading<kParameters>(slopes, variances, freedom, spot)
             : invert_leading<kUprightParameters>(slopes, variances, freedom, spot);
}

}  // namespace beamtrack::detail
