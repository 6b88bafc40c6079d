#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "search/objective.hpp"

namespace beamtrack::detail {

struct Optimum {
  Spot spot;
  double value = -std::numeric_limits<double>::infinity();
  bool converged = false;
};

/// Whether two spots lie within this many of the wider one's sigmas along each axis.
inline bool within(const Spot& a, const Spot& b, double sigmas) noexcept {
  return std::abs(a.x - b.x) < sigmas * std::max(a.sigma_x, b.sigma_x) &&
         std::abs(a.y - b.y) < sigmas * std::max(a.sigma_y, b.sigma_y);
}

/// The range of a fitted width, in cells.
struct WidthRange {
  double narrowest = 0;
  double widest = 0;
};

/// For the likelihood of a known beam: takes short Newton steps from `spot`, which need only its
/// slopes. True if they reach a maximum.
bool close_in(Objective& objective, Spot& spot) noexcept;

/// Climbs from `start` to a local maximum on the array, by Newton steps in a trust region.
/// Gives up, returning `best`, on finding that it heads there; and, returning a bound on the value
/// that is not `converged`, on finding that it cannot beat it.
Optimum climb(Objective& objective, const Spot& start, WidthRange widths,
              const Optimum& best = {}) noexcept;

}  // namespace beamtrack::detail
