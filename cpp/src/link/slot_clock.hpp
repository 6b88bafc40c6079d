#pragma once

#include <array>
#include <optional>
#include <span>

#include "link/clock_loop.hpp"
#include "link/output_cursor.hpp"

namespace beamtrack::detail {

/// Says where the coming block's slots are, by a clock that is given or recovered, and whether that
/// can be believed. Its times are unsigned ticks, from long before the start.
class SlotClock {
 public:
  using Tags = std::span<const std::int64_t>;

  /// Throws `std::invalid_argument`.
  SlotClock(const Ppm& ppm, const ReceiverOptions& options, bool wants_phases = false);

  [[nodiscard]] std::uint64_t time_of(std::int64_t tick) const noexcept {
    return static_cast<std::uint64_t>(tick) - origin_;
  }
  [[nodiscard]] std::int64_t tick_of(std::uint64_t time) const noexcept {
    return static_cast<std::int64_t>(time + origin_);
  }
  /// From the block's first symbol on.
  [[nodiscard]] const SlotGrid& grid() const noexcept { return grid_; }
  /// Of one of the block's symbols, or of the one after its last.
  [[nodiscard]] std::uint64_t start_of(Index symbol) const noexcept {
    return starts_[static_cast<std::size_t>(symbol)];
  }
  /// How many of the block's first `most` symbols have ended by then.
  [[nodiscard]] Index ended_by(std::uint64_t time, Index most) const noexcept {
    Index ended = 0;
    for (Index i = 1; i <= most; ++i) ended += start_of(i) <= time ? 1 : 0;
    return ended;
  }
  [[nodiscard]] BlockTiming timing() const noexcept {
    return {starts_.data(), origin_, loop_ ? loop_->offset() : 0, monitor_.locked(),
            monitor_.likely()};
  }

  [[nodiscard]] bool is_recovered() const noexcept { return loop_.has_value(); }
  /// Whether photons are placed within their slots too.
  [[nodiscard]] bool has_phases() const noexcept { return has_phases_; }
  /// Null for a given clock, whose pulses are taken to fill their slots.
  [[nodiscard]] PulseShape* shape() noexcept { return loop_ ? &loop_->shape() : nullptr; }
  /// Whether the coming block's plain scores are wanted.
  [[nodiscard]] bool watching(bool beam_locked) const noexcept {
    return monitor_.watching() && (loop_ ? loop_->sees_pulses(beam_locked) : beam_locked);
  }

  /// Finds the place of each of the block's tags in a slot table.
  void place(Tags ticks, Tags cells, const CellWeights& weights, kernels::Photon* photons) noexcept;
  /// Goes on to the block that begins with symbol `index`, which is `symbols` later. `block` has no
  /// symbols unless the table has all their plain scores.
  void advance(std::int64_t index, std::uint64_t symbols, const SlotTable& table,
               TimingMonitor::Block block) noexcept;

  [[nodiscard]] bool can_rewind() const noexcept { return !loop_ || loop_->ever_locked(); }
  /// Goes back by up to so many symbols, to none that ends before the start. Returns how many.
  std::uint64_t rewind(std::uint64_t symbols) noexcept;
  /// After a rewind, the timing's proof holds only for the beam that gave it.
  void doubt_if_rewound() noexcept {
    if (loop_ && loop_->is_rewound()) monitor_.doubt();
  }
  void reset() noexcept;

 private:
  void set(const SlotGrid& grid) noexcept;

  const kernels::Kernels* kernels_ = &kernels::active();
  std::uint64_t slots_;
  std::uint64_t origin_;
  SlotGrid nominal_;
  SlotGrid grid_;
  std::array<std::uint64_t, kernels::kMostSymbols + 1> starts_{};
  bool has_phases_;
  TimingMonitor monitor_;
  std::optional<ClockLoop> loop_;
};

}  // namespace beamtrack::detail
