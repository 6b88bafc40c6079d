#include "link/slot_clock.hpp"

#include <numeric>
#include <string>

#include "model/require.hpp"

namespace beamtrack::detail {
namespace {

constexpr auto kEarliestStart = static_cast<std::int64_t>(-0x1p62);
constexpr auto kLongestSlot = static_cast<std::int64_t>(0x1p40);
/// The time of the start. A recovered clock may put a symbol before it.
constexpr auto kStartTime = static_cast<std::uint64_t>(0x1p56);

/// In a slot. With fewer, a tag says too little of when in the slot its photon came.
constexpr double kFewestTicksForPhases = 16;

Ratio checked_slot_ticks(const ReceiverOptions& options) {
  const auto [ticks, slots] = options.slot_ticks;
  std::string given = std::to_string(ticks);
  if (slots != 1) given.append("/").append(std::to_string(slots));
  require(slots > 0 && ticks >= slots && (ticks - 1) / slots < kLongestSlot, "slot_ticks",
          "from 1 to 2**40", given);
  require(options.start_tick >= kEarliestStart, "start_tick", "at least -2**62",
          options.start_tick);
  if (options.clock) {
    require(ticks / slots >= ClockRecovery::kShortestSlot, "slot_ticks",
            "at least 2 to recover the clock", given);
    const double offset = options.clock->max_offset;
    require(offset >= 0 && offset <= ClockRecovery::kLargestOffset, "max_offset", "from 0 to 0.001",
            offset);
  }
  const std::int64_t common = std::gcd(ticks, slots);
  return {ticks / common, slots / common};
}

}  // namespace

SlotClock::SlotClock(const Ppm& ppm, const ReceiverOptions& options, bool wants_phases)
    : slots_(ppm.slots()),
      origin_(static_cast<std::uint64_t>(options.start_tick) - kStartTime),
      nominal_(kStartTime, checked_slot_ticks(options)),
      grid_(nominal_),
      has_phases_(options.clock || (wants_phases && nominal_.length() >= kFewestTicksForPhases)),
      monitor_(ppm, !options.clock) {
  if (options.clock) loop_.emplace(nominal_, ppm, *options.clock);
  set(nominal_);
}

void SlotClock::set(const SlotGrid& grid) noexcept {
  grid_ = grid;
  grid_.first_ticks(slots_, starts_);
}

void SlotClock::reset() noexcept {
  monitor_.reset();
  if (loop_) loop_->reset();
  set(nominal_);
}

std::uint64_t SlotClock::rewind(std::uint64_t symbols) noexcept {
  const double elapsed = static_cast<double>(std::max(grid_.first_tick(), kStartTime) - kStartTime);
  const auto most = static_cast<std::uint64_t>(elapsed * grid_.rate()) / slots_ + 1;
  symbols = std::min(symbols, most);
  monitor_.pass(symbols);
  if (loop_) loop_->rewind();
  set(grid_.before(symbols * slots_));
  return symbols;
}

void SlotClock::advance(std::int64_t index, std::uint64_t symbols, const SlotTable& table,
                        TimingMonitor::Block block) noexcept {
  const PlainScores* const scores = table.plain_scores();
  if (scores != nullptr && block.symbols > 0 && watching(block.beam_locked)) {
    block.split = loop_ ? loop_->shape().split() : 0;
    monitor_.add(*scores, block);
  } else {
    monitor_.pass(symbols);
  }
  const SlotGrid next = grid_.after(symbols * slots_);
  set(loop_ ? loop_->correct(next, index, static_cast<double>(symbols), block.beam_locked, monitor_)
            : next);
}

void SlotClock::place(Tags ticks, Tags cells, const CellWeights& weights,
                      kernels::Photon* photons) noexcept {
  if (SlotSearch* const search = loop_ ? loop_->search() : nullptr) {
    for (std::size_t i = 0; i < ticks.size(); ++i) {
      search->add(time_of(ticks[i]), weights.values()[cells[i]]);
    }
  }
  if (grid_.suits_doubles(kernels::kMostSymbols * slots_)) {
    return kernels_->link->place_tags({ticks.data(), cells.data(), std::ssize(ticks),
                                       grid_.first_tick() + origin_, grid_.rate(), grid_.lead(),
                                       static_cast<double>(slots_), has_phases_, photons});
  }
  const std::uint64_t phases = has_phases_ ? kernels::kPhases : 1;
  for (std::size_t i = 0; i < ticks.size(); ++i) {
    const std::uint64_t part = grid_.slot_at(time_of(ticks[i]), phases);
    const std::uint64_t slot = part / phases;
    const std::uint64_t place = slot % slots_ * kernels::kMostSymbols + slot / slots_;
    photons[i] = place << kernels::kPlaceShift | part % phases << kernels::kPhaseShift |
                 static_cast<kernels::Photon>(cells[i]);
  }
}

}  // namespace beamtrack::detail
