// Exact arithmetic between ticks and slots. Ticks here count from the start of symbol 0.
#pragma once

#include <bit>
#include <cstdint>

#include "beamtrack/receiver.hpp"
#include "kernels/link_jobs.hpp"

#if defined(_MSC_VER) && !defined(__SIZEOF_INT128__)
#include <__msvc_int128.hpp>
#endif

namespace beamtrack::detail {

class SlotClock {
 public:
  /// Slots from one on, with ticks counted from that slot's first.
  struct Stretch {
    std::uint64_t first_tick;
    std::uint64_t lead;  ///< How far into its slot that tick is, in 1/denominator ticks.
    std::uint64_t scaled_lead;
  };

  /// A stretch has at most `most_slots`. The ratio must be in lowest terms, and at least 1.
  SlotClock(Ratio slot_ticks, std::uint64_t most_slots) noexcept
      : ticks_(static_cast<std::uint64_t>(slot_ticks.numerator)),
        slots_(static_cast<std::uint64_t>(slot_ticks.denominator)),
        fraction_bits_(static_cast<unsigned>(std::countl_zero(most_slots)) - 1),
        scaled_rate_(scaled(slots_)),
        // Rounding up errs by under one part a tick, and must not add up to 1/ticks_ of a slot.
        multiplies_(Wide{first_tick_of(most_slots) + 1} * ticks_ < Wide{1} << fraction_bits_) {}

  [[nodiscard]] std::uint64_t slot_at(std::uint64_t tick) const noexcept {
    return static_cast<std::uint64_t>(Wide{tick} * slots_ / ticks_);
  }

  [[nodiscard]] std::uint64_t first_tick_of(std::uint64_t slot) const noexcept {
    if (slots_ == 1) return slot * ticks_;
    return static_cast<std::uint64_t>((Wide{slot} * ticks_ + (slots_ - 1)) / slots_);
  }

  [[nodiscard]] Stretch stretch_from(std::uint64_t slot) const noexcept {
    const std::uint64_t tick = first_tick_of(slot);
    // Both products may wrap, but their difference is small.
    const std::uint64_t lead = tick * slots_ - slot * ticks_;
    return {tick, lead, lead == 0 ? 0 : scaled(lead)};
  }

  /// Whether `fixed_point` is exact. It is not for the very longest slots.
  [[nodiscard]] bool multiplies() const noexcept { return multiplies_; }

  /// Sets `job` to find slots in a stretch whose first tick the tags give as `origin`.
  void fixed_point(const Stretch& stretch, std::uint64_t origin,
                   kernels::PlaceJob& job) const noexcept {
    job.rate = scaled_rate_;
    job.offset = stretch.scaled_lead - origin * scaled_rate_;
    job.shift = fraction_bits_;
  }

  [[nodiscard]] std::uint64_t slot_within(const Stretch& stretch,
                                          std::uint64_t tick) const noexcept {
    if (multiplies_) return (tick * scaled_rate_ + stretch.scaled_lead) >> fraction_bits_;
    return static_cast<std::uint64_t>((Wide{tick} * slots_ + stretch.lead) / ticks_);
  }

 private:
#ifdef __SIZEOF_INT128__
  __extension__ using Wide = unsigned __int128;
#else
  using Wide = std::_Unsigned128;
#endif

  /// `value / ticks_` in fixed point, rounded up.
  [[nodiscard]] std::uint64_t scaled(std::uint64_t value) const noexcept {
    return static_cast<std::uint64_t>(((Wide{value} << fraction_bits_) + (ticks_ - 1)) / ticks_);
  }

  std::uint64_t ticks_;  ///< So many ticks last as long as `slots_` slots.
  std::uint64_t slots_;
  unsigned fraction_bits_;
  std::uint64_t scaled_rate_;
  bool multiplies_;
};

}  // namespace beamtrack::detail
