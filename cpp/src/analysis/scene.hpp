// What the exact calculations share: checked positions and means, and the reach of a Poisson count.
#pragma once

#include <functional>
#include <vector>

#include "model/cells.hpp"

namespace beamtrack::detail {

/// `position` in cell units. Throws unless it is finite.
Point checked_position(const Cells& cells, Point position);

/// Every cell's mean count. Throws if one exceeds `largest`.
std::vector<double> checked_means(const DetectorArray& array, const Beam& beam, Point position,
                                  double largest);

struct CountRange {
  Index least = 0;
  Index most = 0;
};

/// The counts whose probability is at least exp(−`depth`). `mean` is at most 1e15.
CountRange likely_counts(double mean, double depth) noexcept;

inline bool is_cancelled(const std::function<bool()>& cancelled) {
  return cancelled && cancelled();
}

}  // namespace beamtrack::detail
