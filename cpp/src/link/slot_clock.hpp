// Exact arithmetic between ticks and slots. Ticks here count from the start of symbol 0.
#pragma once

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
  };

  /// A stretch has at most `most_slots`. The ratio must be in lowest terms, and at least 1.
  SlotClock(Ratio slot_ticks, std::uint64_t most_slots) noexcept
      : ticks_(static_cast<std::uint64_t>(slot_ticks.numerator)),
        slots_(static_cast<std::uint64_t>(slot_ticks.denominator)),
        suits_doubles_(Wide{most_slots} * ticks_ < Wide{1} << 48U) {}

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
    return {tick, lead};
  }

  [[nodiscard]] std::uint64_t slot_within(const Stretch& stretch,
                                          std::uint64_t tick) const noexcept {
    return static_cast<std::uint64_t>((Wide{tick} * slots_ + stretch.lead) / ticks_);
  }

  /// Whether `slot_within` is always the floor of tick × `rate` + `lead`, in doubles. That is at
  /// least 1/(2·ticks_) from a whole number, which but for the longest slots rounding cannot span.
  [[nodiscard]] bool suits_doubles() const noexcept { return suits_doubles_; }
  [[nodiscard]] double rate() const noexcept {
    return static_cast<double>(slots_) / static_cast<double>(ticks_);
  }
  [[nodiscard]] double lead(const Stretch& stretch) const noexcept {
    return (static_cast<double>(stretch.lead) + 0.5) / static_cast<double>(ticks_);
  }

 private:
#ifdef __SIZEOF_INT128__
  __extension__ using Wide = unsigned __int128;
#else
  using Wide = std::_Unsigned128;
#endif

  std::uint64_t ticks_;  ///< So many ticks last as long as `slots_` slots.
  std::uint64_t slots_;
  bool suits_doubles_;
};

}  // namespace beamtrack::detail
