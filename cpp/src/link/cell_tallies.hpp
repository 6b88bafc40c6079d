#pragma once

#include <algorithm>
#include <functional>

#include "kernels/link_jobs.hpp"
#include "model/cells.hpp"

namespace beamtrack::detail {

/// Keeps exposures positive, where more photons come than the dead time allows.
constexpr double kLeastLiveShare = 1e-3;

/// To a multiple of a posterior's step, so that sums are exact in any order.
inline double rounded(double value) noexcept {
  constexpr double kRounder = 0x1.8p52 * kernels::kPosteriorStep;
  return (value + kRounder) - kRounder;
}

/// Each cell's photons in the symbols decided since the cell was last read.
struct CellTallies {
  explicit CellTallies(const Cells& cells)
      : total(cells.size),
        pulse(cells.size),
        dead(cells.dead_time.size()),
        dead_in_pulse(dead.size()) {}

  Buffer<double> total;
  Buffer<double> pulse;  ///< Each weighed by the probability that its slot held the pulse.
  /// The same two for the slots that the cell was dead. Empty if no cell has a dead time.
  Buffer<double> dead;
  Buffer<double> dead_in_pulse;

  CellTallies& operator-=(const CellTallies& less) noexcept {
    for (const auto tally : {&CellTallies::total, &CellTallies::pulse, &CellTallies::dead,
                             &CellTallies::dead_in_pulse}) {
      std::ranges::transform(this->*tally, less.*tally, (this->*tally).begin(), std::minus{});
    }
    return *this;
  }

  /// The share of so many pulses for which the cell was live; never quite 0.
  [[nodiscard]] double live_share(Index cell, double pulses) const noexcept {
    return dead.size() > 0 ? std::max(1 - dead_in_pulse[cell] / pulses, kLeastLiveShare) : 1;
  }
};

}  // namespace beamtrack::detail
