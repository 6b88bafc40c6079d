#pragma once

#include <functional>
#include <span>
#include <vector>

namespace beamtrack::detail {

/// Cells of one weight, with their summed mean counts in an empty slot and in the pulse's.
struct WeightGroup {
  double weight = 0;
  double empty = 0;
  double pulsed = 0;
};

/// A value of a slot's weighted sum, with its probability in an empty slot and in the pulse's.
struct SlotAtom {
  double value = 0;
  double empty = 0;
  double pulsed = 0;
};

struct SlotSumOptions {
  double resolution = 0.01;  ///< The share of a tail that may be moved to neighbouring values.
  double empty_scale = 1;    ///< Upper tails of the empty slot far below this matter little.
  double pulsed_scale = 1;   ///< Likewise for lower tails of the pulse's slot.
  double tilted_scale = 1;   ///< Likewise for either slot's masses under Chernoff's tilt.
  double slope = 1;          ///< Of that tilt.
  double ceiling = 1e300;    ///< Sums above this, which no empty slot reaches, are left out.
  std::function<bool()> cancelled{};
};

/// The distributions of a slot's sum, in rising order. `groups` must rise in weight.
std::vector<SlotAtom> slot_sums(std::span<const WeightGroup> groups, const SlotSumOptions& options);

}  // namespace beamtrack::detail
