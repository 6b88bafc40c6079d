#include "search/global_search.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <utility>

#include "search/twins.hpp"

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

/// So few cells can leave a narrow ridge, whose peaks the grid does not tell apart. They are looked
/// for this many of the grid's steps along each axis of the best one.
constexpr Index kFewCells = 32;
constexpr std::array kRidgeSteps{-1.5, 1.5, -3.0, 3.0};

/// In the beam's own sigmas. A slanted peak shows on the grid as several, this close together.
constexpr double kSamePeak = 1;

/// In units of noise: how far below the best a twin may start, and a thin start have one.
constexpr double kTwinSlack = 2;
constexpr double kTwinStartSlack = 3;
/// A twin whose levels are only guessed may start further below, by this share of the best.
constexpr double kTwinSlackShare = 0.1;
/// In cells.
constexpr double kWidestWithThinTwin = 0.75;

/// The unit vector along which a peak is flattest.
Point flattest_direction(Objective& objective, const Spot& peak) noexcept {
  const kernels::CellSums sums = objective.information(peak);
  const double xx = sums.curvature[0][0] / (peak.sigma_x * peak.sigma_x);
  const double xy = sums.curvature[0][1] / (peak.sigma_x * peak.sigma_y);
  const double yy = sums.curvature[1][1] / (peak.sigma_y * peak.sigma_y);
  if (!std::isfinite(xx + xy + yy)) return {1, 0};
  const double steepest = std::atan2(2 * xy, xx - yy) / 2;
  return {-std::sin(steepest), std::cos(steepest)};
}

bool in_one_cell(const Spot& a, const Spot& b) noexcept {
  return static_cast<Index>(a.x) == static_cast<Index>(b.x) &&
         static_cast<Index>(a.y) == static_cast<Index>(b.y);
}

WidthRange width_range(const Objective& objective) {
  const Cells& cells = objective.cells();
  const Spot& beam = objective.beam();
  const auto [narrower, wider] = std::minmax(beam.sigma_x, beam.sigma_y);
  return {std::min(kThinWidth, narrower), std::max({cells.width(), cells.height(), 2 * wider})};
}

/// The least turn after which the same beam can be had again, if need be by swapping its widths.
double angle_period(const Objective& objective) noexcept {
  const Freedom& freedom = objective.freedom();
  if (!objective.response().is_symmetric()) return 2 * std::numbers::pi;
  const bool swaps_widths = freedom.varies(kernels::kSigmaX) && freedom.varies(kernels::kSigmaY);
  return std::numbers::pi / (swaps_widths ? 2 : 1);
}

/// Of the ways to write one beam, picks the nearest to the given angle.
void wrap_angle(const Objective& objective, Spot& spot) noexcept {
  const double period = angle_period(objective);
  const double periods = std::round((spot.angle - objective.beam().angle) / period);
  spot.angle -= periods * period;
  if (period < std::numbers::pi && std::fmod(periods, 2) != 0)
    std::swap(spot.sigma_x, spot.sigma_y);
}

}  // namespace

GlobalSearch::GlobalSearch(const Objective& objective, bool trust_beam,
                           const std::optional<DifferentialEvolution>& optimizer)
    : widths_(width_range(objective)) {
  if (optimizer) {
    evolution_.emplace(objective, *optimizer);
    return;
  }
  if (trust_beam) scan_.emplace(objective);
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
  if (objective.freedom().varies(kernels::kAngle)) try_angles(objective);
  if (objective.freedom().varies_a_width()) try_thinner(objective);
  if (objective.freedom().varies(kernels::kAngle)) wrap_angle(objective, best_.spot);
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
  const float top = scan.score(objective);
  // A lone peak needs no value to be judged by, and so keeps the scan's.
  bool needs_value = false;
  const auto climb_from = [&](Point position) {
    Spot start = objective.beam();
    start.x = position.x;
    start.y = position.y;
    if (objective.freedom().varies(kernels::kBackground)) {
      start.background = std::max(start.background, 0.03 * objective.null_background());
    }
    if (std::exchange(needs_value, false))
      best_.value = objective.value(best_.spot, Objective::Precision::Rough);
    if (!std::isfinite(best_.value) && std::isfinite(top) && close_in(objective, start)) {
      best_ = {start, top, true};
      needs_value = true;
      return;
    }
    consider(climb(objective, start, widths_, best_));
  };
  const ExactShares* const shape = objective.response().shape();
  const bool many_cells = shape != nullptr && objective.cells().unmasked > kFewCells;
  double margin = 0;
  for (const kernels::Peak peak : scan.rivals(top)) {
    const Grid::Summit summit = scan.grid().summit(scan.scores(), peak);
    if (peak.score + summit.headroom + scan.error() < top) continue;
    margin = std::max(margin, summit.headroom + scan.error());
    if (many_cells && std::isfinite(best_.value) &&
        shape->sigmas_in(summit.position - Point{best_.spot.x, best_.spot.y}) <
            kSamePeak * shape->traits().detail) {
      continue;
    }
    climb_from(summit.position);
  }

  if (shape != nullptr && !many_cells) {
    const Point best{best_.spot.x, best_.spot.y};
    const Point flattest = flattest_direction(objective, best_.spot);
    const Point step{scan.grid().x().step, scan.grid().y().step};
    for (const Point along : {flattest, Point{-flattest.y, flattest.x}}) {
      for (const double steps : kRidgeSteps) {
        const Point twin{
            std::clamp(best.x + steps * along.x * step.x, 0.0, objective.cells().width()),
            std::clamp(best.y + steps * along.y * step.y, 0.0, objective.cells().height())};
        if (scan.grid().highest_around(scan.scores(), twin) + margin >= top) climb_from(twin);
      }
    }
  }

  // A thin beam leaks alike to either side of its cell, so a peak can have a twin across the
  // cell's centre that the grid does not tell from it. To least squares, so can a wider one in a
  // cell on the array's edge.
  const auto try_twin = [&](double sigma, double Point::* axis) {
    Point twin{best_.spot.x, best_.spot.y};
    const bool near_edge = std::min(twin.*axis, objective.cells().extent.*axis - twin.*axis) < 1;
    const double widest = (near_edge && objective.loss() == kernels::kSquares ? 2 : 1) * kTwinWidth;
    if (sigma >= widest || !objective.cells().is_grid()) return;
    const double centre = std::floor(twin.*axis * (1 - 1e-15)) + 0.5;
    const double offset = centre - twin.*axis;
    twin.*axis = centre + std::copysign(std::clamp(std::abs(offset), kTwinNear, kTwinFar), offset);
    if (scan.grid().highest_around(scan.scores(), twin) + margin >= top) climb_from(twin);
  };
  const Point widths = shape != nullptr ? shape->extent(1) : objective.response().resolution();
  try_twin(widths.x, &Point::x);
  try_twin(widths.y, &Point::y);
}

void GlobalSearch::climb_ladder(Objective& objective, WidthLadder& ladder) noexcept {
  const std::span starts = ladder.starts(objective);
  for (const WidthLadder::Start& start : starts) {
    if (start.value < WidthLadder::least_hopeful(objective, best_.value)) break;
    const auto is_above = [&](const WidthLadder::Start& other) {
      return WidthLadder::is_on_slope(objective, start, other);
    };
    if (std::any_of(starts.data(), &start, is_above)) continue;
    consider(climb(objective, start.spot, widths_, best_));
  }
  if (std::isfinite(best_.value)) try_twins(objective, starts);
}

void GlobalSearch::try_twins(Objective& objective,
                             std::span<const WidthLadder::Start> starts) noexcept {
  const double noise = objective.noise();
  const double rough_slack = kTwinSlack + kTwinSlackShare * best_.value / noise;
  const auto is_near_best = [&](const Spot& twin, double slack) {
    return objective.value(twin, Objective::Precision::Rough) > best_.value - slack * noise;
  };
  const auto try_narrowest = [&](const Spot& near) {
    const Spot twin = narrowest_twin(objective, near, widths_);
    const double width = std::max(twin.sigma_x, twin.sigma_y);
    if (std::max(best_.spot.sigma_x, best_.spot.sigma_y) < 1.001 * width &&
        within(twin, best_.spot, 1))
      return;
    if (!is_near_best(twin, kTwinSlack)) return;
    // Left free to widen, most would only find their way back to the best.
    const Optimum held = climb(objective, twin, {widths_.narrowest, width}, best_);
    if (held.value > best_.value) consider(climb(objective, held.spot, widths_));
  };
  const auto try_twin = [&](const std::optional<Spot>& twin, double slack) {
    if (twin && is_near_best(*twin, slack)) consider(climb(objective, *twin, widths_, best_));
  };
  if (objective.freedom().varies_a_width() && objective.starts_separable()) {
    const auto is_thin = [](const Spot& spot, double width) {
      return std::max(spot.sigma_x, spot.sigma_y) < width;
    };
    const Spot peak = best_.spot;
    const bool has_twin = is_thin(peak, kWidestWithThinTwin);
    if (has_twin) try_narrowest(peak);
    for (const WidthLadder::Start& start : starts) {
      if (start.value < best_.value - kTwinStartSlack * noise) break;
      if (is_thin(start.spot, kTwinWidth) && !(has_twin && in_one_cell(start.spot, peak)))
        try_narrowest(start.spot);
    }
    try_twin(wider_twin(objective, best_.spot, widths_), rough_slack);
  }
  try_twin(inner_twin(objective, best_.spot, widths_), rough_slack);
  try_twin(background_twin(objective, best_.spot, widths_), 2 * kTwinSlack);
}

// No filter turns the beam, so the best spot is turned about its centre of light, and climbs from
// the angles that suit it best.
void GlobalSearch::try_angles(Objective& objective) noexcept {
  constexpr double kLeastAspect = 1.1;
  constexpr std::size_t kTurnsACircle = 16;
  constexpr std::size_t kClimbs = 3;
  if (!std::isfinite(best_.value)) return;
  const double period = angle_period(objective);
  Spot spot = best_.spot;
  // A round beam does not feel its angle.
  if (period < std::numbers::pi &&
      std::abs(std::log(spot.sigma_x / spot.sigma_y)) < std::log(kLeastAspect)) {
    spot.sigma_x = kLeastAspect * spot.sigma_y;
  }
  const auto centroid = [&] { return objective.response().general()->exact(spot).centroid(); };
  const Point pivot = Point{spot.x, spot.y} + centroid();
  std::array<Optimum, kTurnsACircle> room;
  const std::span turns(
      room.data(),
      static_cast<std::size_t>(std::lround(kTurnsACircle * period / (2 * std::numbers::pi))) - 1);
  for (Optimum& turn : turns) {
    spot.angle += 2 * std::numbers::pi / kTurnsACircle;
    const Point position = pivot - centroid();
    spot.x = std::clamp(position.x, 0.0, objective.cells().width());
    spot.y = std::clamp(position.y, 0.0, objective.cells().height());
    const double value = objective.value(spot);
    if (std::isfinite(value)) turn = {spot, value};
  }
  std::ranges::sort(turns, std::greater<>(), &Optimum::value);
  for (const Optimum& turn : turns.first(kClimbs)) {
    if (std::isfinite(turn.value)) consider(climb(objective, turn.spot, widths_, best_));
  }
}

void GlobalSearch::try_thinner(Objective& objective) noexcept {
  if (std::min(best_.spot.sigma_x, best_.spot.sigma_y) > 1.001 * widths_.narrowest) return;
  const double unit = objective.loss() == kernels::kPoisson ? 1 : objective.frame().largest();
  // Most such climbs creep along a level ridge, and can be given up at once.
  const Optimum worth_trying{best_.spot, best_.value + kThinEvidence * unit / 4};
  const Optimum thinner =
      climb(objective, best_.spot, {widths_.narrowest / 5, widths_.widest}, worth_trying);
  if (thinner.value > best_.value + kThinEvidence * unit) best_ = thinner;
}

}  // namespace beamtrack::detail
