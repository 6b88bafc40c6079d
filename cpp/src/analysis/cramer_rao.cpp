#include <algorithm>
#include <cmath>
#include <limits>

#include "analysis/scene.hpp"
#include "beamtrack/analysis.hpp"
#include "model/arithmetic.hpp"
#include "model/dead_time.hpp"
#include "model/information.hpp"
#include "model/require.hpp"
#include "model/response.hpp"

namespace beamtrack {
namespace {

/// Stands in for the mean of a cell that sees nothing, which the sums divide by.
constexpr double kLeastMean = 1e-250;
/// Only the floor gives this much information, where the truth is out of range.
constexpr double kFromTheFloor = 1e220;
/// The kernels vary the signal's log, so a signal of 0 is approached instead.
constexpr double kLeastSignal = 1e-100;

/// On a line of symmetry some information is exactly 0. A position that misses such a line only by
/// the rounding of its unit is put back on it.
double snap_to_half_cells(double at, double rounding) noexcept {
  const double nearest = std::round(2 * at) / 2;
  return std::abs(at - nearest) <= rounding ? nearest : at;
}

}  // namespace

struct CramerRao::State {
  DetectorArray array;
  const kernels::Kernels* kernels;
  detail::Response response;
  detail::Freedom freedom;
  detail::Spot spot;
  double signal;
  detail::LiveCells live;
  detail::Buffer<double> means;  ///< Only with dead time.

  kernels::CellSums sums_at(Point position) {
    const detail::Cells& cells = detail::cells_of(array);
    const Point at = detail::checked_position(cells, position);
    constexpr double kRounding = 2 * std::numeric_limits<double>::epsilon();
    const auto rounding = [&](double centre, double length) {
      return kRounding * (std::abs(centre) / cells.pitch + length);
    };
    spot.x = snap_to_half_cells(at.x, rounding(cells.center.x, cells.width()));
    spot.y = snap_to_half_cells(at.y, rounding(cells.center.y, cells.height()));
    if (cells.has_dead_time()) {
      response.means(spot, means);
      live.set_for_means(means.data());
    }
    // The curvature does not depend on the counts, so any map will do for them.
    kernels::CellsJob job =
        response.place(spot, freedom.derivatives(), response.full_reach(),
                       !freedom.varies(kernels::kBackground), cells.live.data());
    job.floor = std::max(kLeastMean, response.least_share() * signal * cells.largest_gain);
    live.apply(job);
    kernels::CellSums sums{};
    kernels->sum_cells[kernels::kFisher][freedom.derivatives()](job, sums);
    freedom.tie(sums);
    return sums;
  }
};

CramerRao::CramerRao(const DetectorArray& array, const Beam& beam, const FreeParameters& free) {
  using detail::require;
  const detail::Cells& cells = detail::cells_of(array);
  require(cells.largest_gain >= 1e-12 && cells.largest_gain <= 1e12, "the largest efficiency",
          "from 1e-12 to 1e12 for a bound", cells.largest_gain);
  const double light = beam.signal() + beam.background() + cells.total_dark;
  require(light <= 1e100, "signal plus background plus dark", "at most 1e100 for a bound", light);
  detail::Spot spot = cells.spot_of(beam);
  spot.signal = std::max(spot.signal, kLeastSignal);
  state_ = std::make_unique<State>(
      State{array, &kernels::active(), detail::Response(cells, beam, free), detail::Freedom(free),
            spot, beam.signal(), detail::LiveCells(cells), cells.dead_time});
}

CramerRao::CramerRao(const CramerRao& other) : state_(std::make_unique<State>(*other.state_)) {}

CramerRao& CramerRao::operator=(const CramerRao& other) {
  if (this != &other) state_ = std::make_unique<State>(*other.state_);
  return *this;
}

CramerRao::~CramerRao() = default;

FisherInformation CramerRao::information(Point position) {
  const FisherInformationWithAngle whole = information_with_angle(position);
  FisherInformation matrix{};
  for (std::size_t i = 0; i < matrix.size(); ++i) {
    std::copy_n(whole[i].begin(), matrix.size(), matrix[i].begin());
  }
  return matrix;
}

FisherInformationWithAngle CramerRao::information_with_angle(Point position) {
  const kernels::CellSums sums = state_->sums_at(position);
  const detail::Cells& cells = detail::cells_of(state_->array);
  const detail::Spot& spot = state_->spot;
  const double lit = state_->signal / spot.signal;
  const double per_x = lit / (spot.sigma_x * cells.pitch);
  const double per_y = lit / (spot.sigma_y * cells.pitch);
  const double per_width =
      state_->freedom.tied_widths() ? std::sqrt(per_x) * std::sqrt(per_y) : per_x;
  const std::array to_user{
      per_x, per_y, 1 / spot.signal, 1 / static_cast<double>(cells.size), per_width, per_y, lit};
  FisherInformationWithAngle matrix{};
  for (std::size_t i = 0; i < matrix.size(); ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      const double sum = sums.curvature[i][j];
      if (sum != 0 && state_->freedom.varies(static_cast<int>(i)) &&
          state_->freedom.varies(static_cast<int>(j))) {
        matrix[i][j] = matrix[j][i] =
            sum > kFromTheFloor ? detail::kInfinity : sum * to_user[i] * to_user[j];
      }
    }
  }
  return matrix;
}

Covariance CramerRao::bound(Point position) {
  const kernels::CellSums sums = state_->sums_at(position);
  if (state_->signal < kLeastSignal) return {detail::kInfinity, 0, detail::kInfinity};
  Covariance least =
      detail::cells_of(state_->array)
          .to_user_units(detail::position_covariance(sums, sums, state_->freedom, state_->spot));
  // The change of unit can overflow too.
  if (std::isinf(least.xx) || std::isinf(least.yy)) least.xy = 0;
  return least;
}

}  // namespace beamtrack
