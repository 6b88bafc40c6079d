#include "search/global_search.hpp"

#include <algorithm>
#include <cmath>

namespace beamtrack::detail {
namespace {

/// A beam thinner than this, in cells, can explain any two neighbouring counts by sitting on the
/// edge between them, so faint frames would pile up there.
constexpr double kThinWidth = 0.25;
/// A thinner fit must gain this much, which is three standard deviations.
constexpr double kThinEvidence = 4.5;

/// In cells: the width below which peaks have twins, and how far from the centre to look for one.
constexpr double kTwinWidth = 0.55;
constexpr double kTwinNear = 0.1;
constexpr double kTwinFar = 0.22;

bool within(const Spot& a, const Spot& b, double sigmas) noexcept {
  return std::abs(a.x - b.x) < sigmas * std::max(a.sigma_x, b.sigma_x) &&
         std::abs(a.y - b.y) < sigmas * std::max(a.sigma_y, b.sigma_y);
}

WidthRange width_range(const Objective& objective) {
  const Cells& cells = objective.cells();
  const Spot& beam = objective.beam();
  const auto [narrower, wider] = std::minmax(beam.sigma_x, beam.sigma_y);
  return {std::min(kThinWidth, narrower), std::max({cells.width(), cells.height(), 2 * wider})};
}

}  // namespace

GlobalSearch::GlobalSearch(const Objective& objective, bool trust_beam,
                           const std::optional<DifferentialEvolution>& optimizer)
    : widths_(width_range(objective)) {
  if (optimizer) {
    evolution_.emplace(objective, *optimizer);
    return;
  }
  if (trust_beam) scan_.emplace(objective.cells(), objective.beam(), objective.loss());
  if (objective.freedom().count() > 2) ladder_.emplace(objective, widths_);
}

Optimum GlobalSearch::run(Objective& objective, const std::function<bool()>& cancelled) noexcept {
  objective.cancel_when(cancelled);
  best_ = {.spot = objective.beam()};
  runner_up_ = best_.value;
  if (evolution_) {
    consider(evolution_->search(objective, widths_, cancelled));
  }
  if (scan_) climb_scan(objective, *scan_);
  if (ladder_) climb_ladder(objective, *ladder_);
  if (objective.freedom().varies_a_width()) try_thinner(objective);
  if (objective.cancelled()) best_.converged = false;
  return best_;
}

void GlobalSearch::consider(const Optimum& optimum) noexcept {
  if (!within(optimum.spot, best_.spot, 0.01)) {
    runner_up_ = std::max(runner_up_, std::min(optimum.value, best_.value));
  }
  if (optimum.value > best_.value) best_ = optimum;
}

void GlobalSearch::climb_scan(Objective& objective, BeamScan& scan) noexcept {
  const auto climb_from = [&](Point position) {
    Spot start = objective.beam();
    start.x = position.x;
    start.y = position.y;
    if (objective.freedom().varies(kernels::kBackground)) {
      start.background = std::max(start.background, 0.03 * objective.null_background());
    }
    consider(climb(objective, start, widths_, best_));
  };
  const float top = scan.score(objective.frame().counts());
  double margin = 0;
  for (const kernels::Peak peak : scan.rivals(top)) {
    const Grid::Summit summit = scan.grid().summit(scan.scores(), peak);
    if (peak.score + summit.headroom + scan.error() < top) continue;
    margin = std::max(margin, summit.headroom + scan.error());
    climb_from(summit.position);
  }

  // A thin beam leaks alike to either side of its cell, so a peak can have a twin across the
  // cell's centre that the grid does not tell from it.
  const auto try_twin = [&](double sigma, double Point::* axis) {
    if (sigma >= kTwinWidth) return;
    Point twin{best_.spot.x, best_.spot.y};
    const double centre = std::floor(twin.*axis * (1 - 1e-15)) + 0.5;
    const double offset = centre - twin.*axis;
    twin.*axis = centre + std::copysign(std::clamp(std::abs(offset), kTwinNear, kTwinFar), offset);
    if (scan.grid().highest_around(scan.scores(), twin) + margin >= top) climb_from(twin);
  };
  try_twin(objective.beam().sigma_x, &Point::x);
  try_twin(objective.beam().sigma_y, &Point::y);
}

void GlobalSearch::climb_ladder(Objective& objective, WidthLadder& ladder) noexcept {
  // About the change in the objective that noise alone can make.
  const double noise =
      objective.loss() == kernels::kPoisson
          ? 1
          : objective.frame().total() / static_cast<double>(objective.cells().unmasked);
  for (const WidthLadder::Start& start : ladder.starts(objective)) {
    if (start.value < 0.5 * best_.value - 2 * noise && best_.value > 0) break;
    const double widening =
        start.spot.sigma_x * start.spot.sigma_y / (best_.spot.sigma_x * best_.spot.sigma_y);
    if (best_.value > 15 * noise && within(start.spot, best_.spot, 1) && widening < 9 &&
        widening > 1.0 / 9) {
      continue;
    }
    consider(climb(objective, start.spot, widths_, best_));
  }
}

void GlobalSearch::try_thinner(Objective& objective) noexcept {
  if (std::min(best_.spot.sigma_x, best_.spot.sigma_y) > 1.001 * widths_.narrowest) return;
  const Optimum thinner = climb(objective, best_.spot, {widths_.narrowest / 5, widths_.widest});
  const double unit = objective.loss() == kernels::kPoisson ? 1 : objective.frame().largest();
  if (thinner.value > best_.value + kThinEvidence * unit) best_ = thinner;
}

}  // namespace beamtrack::detail
