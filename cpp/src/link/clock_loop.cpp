#include "link/clock_loop.hpp"

#include <algorithm>
#include <cmath>

#include "model/arithmetic.hpp"

namespace beamtrack::detail {
namespace {

AdaptiveFilter fresh_filter(Index slots) noexcept {
  return {std::min(ClockTuning::kScaleASlot * static_cast<double>(slots), ClockTuning::kMostScale),
          0};
}

}  // namespace

ClockLoop::ClockLoop(const SlotGrid& nominal, const Ppm& ppm, const ClockRecovery& options)
    : nominal_(nominal),
      slots_(static_cast<Index>(ppm.slots())),
      shape_(static_cast<Index>(ppm.order()), static_cast<Index>(ppm.guard_slots()),
             nominal.rate()),
      search_(nominal, slots_, options.max_offset),
      filter_(fresh_filter(slots_)),
      anchor_{nominal} {}

void ClockLoop::reset() noexcept {
  shape_.reset();
  search_.clear();
  filter_ = fresh_filter(slots_);
  lag_ = offset_ = 0;
  anchor_ = {nominal_};
  has_slots_ = sees_line_ = beam_was_locked_ = ever_locked_ = rewound_ = false;
  searching_ = true;
}

void ClockLoop::rewind() noexcept {
  shape_.take_delay(false);
  search_.clear();
  filter_.start_at({0, squared(ClockTuning::kRewindError)}, filter_.velocity_belief());
  lag_ = 0;
  sees_line_ = beam_was_locked_ = false;
  searching_ = rewound_ = true;
}

SlotGrid ClockLoop::correct(const SlotGrid& grid, std::int64_t index, double symbols,
                            bool beam_locked, TimingMonitor& monitor) noexcept {
  if (beam_was_locked_ && !beam_locked) monitor.doubt();
  double delay = follow(symbols, beam_was_locked_ && beam_locked, monitor);
  beam_was_locked_ = beam_locked;
  searching_ = !(beam_locked && monitor.locked());
  if (!searching_) search_.clear();
  delay = check_by_search(grid, delay, beam_locked, monitor);
  if (has_slots_) {
    offset_ = std::clamp(filter_.velocity() / static_cast<double>(slots_),
                         -ClockTuning::kMostOffset, ClockTuning::kMostOffset);
  }

  const double length = nominal_.length() * (1 + offset_);
  const auto block_slots = static_cast<std::uint64_t>(kernels::kMostSymbols * slots_);
  SlotGrid next = has_slots_ ? grid.adjusted(delay * nominal_.length(), length, block_slots) : grid;
  const Index later = monitor.better_start();
  if (later != 0 || (monitor.locked() && !ever_locked_)) {
    next = next.adjusted(slots_to_start(next, index, later) * length, length, block_slots);
  }
  if (later != 0) monitor.reset();

  ever_locked_ = ever_locked_ || !searching_;
  const bool leads_in = !ever_locked_ && !has_slots_ && !beam_locked &&
                        index - anchor_.index > ClockTuning::kLongestLeadIn;
  if (!searching_ || leads_in) anchor_ = {next, index, length};
  return next;
}

/// Returns how much later the next block should begin.
double ClockLoop::follow(double symbols, bool beam_locked, TimingMonitor& monitor) noexcept {
  AdaptiveFilter::Observation seen =
      shape_.take_delay(beam_locked && has_slots_ && (monitor.locked() || sees_line_));
  rewound_ = rewound_ && !beam_locked;
  if (!has_slots_ || rewound_) return 0;
  if (!beam_locked) seen = {};
  const double drift = offset_ * static_cast<double>(slots_) * symbols;
  seen.at = drift / 2;
  filter_.update(filter_, lag_ + symbols / 2, seen);
  lag_ = symbols / 2;
  const auto [phase, variance] = filter_.after(lag_);
  filter_.shift(-phase, 0);
  has_slots_ = variance < squared(ClockTuning::kMostPhaseError) && std::abs(phase - drift) < 1;
  if (has_slots_) return phase - drift;
  monitor.reset();
  return 0;
}

/// Returns the delay to apply, which is the filter's unless the search knows better.
double ClockLoop::check_by_search(const SlotGrid& grid, double delay, bool beam_locked,
                                  TimingMonitor& monitor) noexcept {
  const std::optional<SlotSearch::Estimate> found = search_.estimate(grid);
  sees_line_ = found.has_value();
  if (!found) return delay;
  const auto slots = static_cast<double>(slots_);
  const AdaptiveFilter::Belief velocity{found->offset.position * slots,
                                        found->offset.variance * squared(slots)};
  // A lopsided pulse puts the line a little off its centre, hence the margin on the phase.
  const bool agrees =
      has_slots_ &&
      squared(std::remainder(found->delay.position - delay, 1.0)) <
          squared(ClockTuning::kGate) * found->delay.variance +
              squared(ClockTuning::kMostPhaseError) &&
      squared(velocity.position - filter_.velocity()) <=
          squared(ClockTuning::kGate) * (velocity.variance + filter_.velocity_belief().variance);
  if (agrees && (beam_locked || rewound_)) return delay;
  if (!agrees) monitor.reset();
  shape_.reset();
  filter_ = fresh_filter(slots_);
  filter_.start_at({0, found->delay.variance}, velocity);
  lag_ = 0;
  has_slots_ = true;
  rewound_ = false;
  return found->delay.position;
}

// A start that is `later` is also nearly a symbol earlier. The choice keeps `index` in step.
double ClockLoop::slots_to_start(const SlotGrid& grid, std::int64_t index,
                                 Index later) const noexcept {
  const auto slots = static_cast<double>(slots_);
  const double length = ever_locked_ ? (anchor_.length + grid.length()) / 2 : grid.length();
  const double behind =
      grid.ticks_after(anchor_.grid) / length - static_cast<double>(index - anchor_.index) * slots;
  const double wanted = ever_locked_ ? 0 : slots / 2 - ClockTuning::kEarliestStart;
  const auto move = static_cast<double>(later);
  const double symbols = std::round((wanted - behind - move) / slots);
  return move + slots * std::clamp(symbols, later > 0 ? -1.0 : 0.0, 1.0);
}

}  // namespace beamtrack::detail
