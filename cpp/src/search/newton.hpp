#pragma once

#include <limits>

#include "search/objective.hpp"

namespace beamtrack::detail {

struct Optimum {
  Spot spot;
  double value = -std::numeric_limits<double>::infinity();
  double rise = 0;  ///< Above the value at the start.
  bool converged = false;
};

/// The range of a fitted width, in cells.
struct WidthRange {
  double narrowest = 0;
  double widest = 0;
};

/// Climbs from `start` to a local maximum on the array, by Newton steps in a trust region.
Optimum climb(Objective& objective, const Spot& start, WidthRange widths) noexcept;

}  // namespace beamtrack::detail
