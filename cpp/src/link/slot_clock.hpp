// Exact arithmetic between ticks and slots. Ticks here count from the start of symbol 0.
#pragma once

#include <bit>
#include <cstdint>

#include "beamtrack/receiver.hpp"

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
        scaled_rate_(scaled(slots_)),
        // Rounding up errs by under one part a tick, and must not add up to 1/ticks_ of a slot.
        multiplies_(Wide{first_tick_of(most_slots) + 1} * ticks_ < Wide{1} << kFractionBits &&
                    std::bit_width(most_slots) < 64 - kFractionBits) {}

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

  /// Calls `use` with a function from a tick of the stretch to its slot there. That is one
  /// multiplication, unless slots are so long that only a division is exact.
  template <class Use>
  auto with_slot_finder(const Stretch& stretch, const Use& use) const noexcept {
    if (multiplies_) {
      return use([rate = scaled_rate_, lead = stretch.scaled_lead](std::uint64_t tick) {
        return (tick * rate + lead) >> kFractionBits;
      });
    }
    return use([this, lead = stretch.lead](std::uint64_t tick) {
      return static_cast<std::uint64_t>((Wide{tick} * slots_ + lead) / ticks_);
    });
  }

 private:
#ifdef __SIZEOF_INT128__
  __extension__ using Wide = unsigned __int128;
#else
  using Wide = std::_Unsigned128;
#endif
  static constexpr unsigned kFractionBits = 49;

  /// `value / ticks_` in fixed point, rounded up.
  [[nodiscard]] std::uint64_t scaled(std::uint64_t value) const noexcept {
    return static_cast<std::uint64_t>(((Wide{value} << kFractionBits) + (ticks_ - 1)) / ticks_);
  }

  std::uint64_t ticks_;  ///< So many ticks last as long as `slots_` slots.
  std::uint64_t slots_;
  std::uint64_t scaled_rate_;
  bool multiplies_;
};

}  // namespace beamtrack::detail
