#pragma once

namespace beamtrack::detail {

/// A frame with more is invalid: it would leave the range of the arithmetic.
constexpr double kMostPhotons = 1e24;

/// What goes with a frame of pulse counts. For a tracker that is a plain frame. For a receiver it
/// is the sum of a few symbols' slots, each weighed by the probability that it held the pulse.
struct Exposure {
  double time = 0;     ///< The frames or symbols that went by.
  double pulses = 0;   ///< Those of them that were valid.
  double slots = 0;    ///< The slots in those, guard slots included.
  double photons = 0;  ///< In all those slots.
  /// Summed over the pulses: the chance of picking the right slot, Σ posterior².
  double purity = 0;

  Exposure& operator+=(const Exposure& other) noexcept {
    time += other.time;
    pulses += other.pulses;
    slots += other.slots;
    photons += other.photons;
    purity += other.purity;
    return *this;
  }
};

}  // namespace beamtrack::detail
