#include "beamtrack/receiver.hpp"

#include <algorithm>
#include <limits>
#include <numeric>
#include <string>

#include "link/decision_loop.hpp"
#include "link/photon_store.hpp"
#include "link/slot_clock.hpp"
#include "model/require.hpp"

namespace beamtrack {
namespace {

using detail::Index;
using detail::Sink;
using Tags = std::span<const std::int64_t>;

constexpr std::int64_t kLastTick = std::numeric_limits<std::int64_t>::max();
constexpr auto kEarliestStart = static_cast<std::int64_t>(-0x1p62);
constexpr auto kLongestSlot = static_cast<std::int64_t>(0x1p40);

Ratio checked_slot_ticks(const ReceiverOptions& options) {
  using detail::require;
  const auto [ticks, slots] = options.slot_ticks;
  require(slots > 0 && ticks >= slots && (ticks - 1) / slots < kLongestSlot, "slot_ticks",
          "from 1 to 2**40", std::to_string(ticks) + "/" + std::to_string(slots));
  require(options.start_tick >= kEarliestStart, "start_tick", "at least -2**62",
          options.start_tick);
  require(options.max_empty_symbols >= detail::Follower::kLongestTurn, "max_empty_symbols",
          "at least 32", options.max_empty_symbols);
  const std::int64_t common = std::gcd(ticks, slots);
  return {ticks / common, slots / common};
}

Progress progress(bool complete, std::size_t consumed, const Sink& sink) noexcept {
  return {complete ? StreamStatus::Ok : StreamStatus::OutputFull, consumed, sink.produced()};
}

/// How many of these sorted ticks are less than `length` after `origin`, as the first one is.
/// Unlike `std::partition_point` it has no branch to mispredict.
std::size_t count_before(Tags ticks, std::uint64_t origin, std::uint64_t length) noexcept {
  std::size_t last = 0;
  for (std::size_t left = ticks.size(); left > 1; left -= left / 2) {
    const std::size_t middle = last + left / 2;
    last = static_cast<std::uint64_t>(ticks[middle]) - origin < length ? middle : last;
  }
  return last + 1;
}

}  // namespace

/// Feeds counts or time tags to the loop. Unsigned ticks count from the start of symbol 0.
class Receiver::State {
 public:
  State(const DetectorArray& detector, const Beam& beam, const Ppm& modulation,
        const ReceiverOptions& options)
      : array(detector),
        ppm(modulation),
        loop(detail::cells_of(array), beam, ppm, options),
        slots_(ppm.slots()),
        start_tick_(options.start_tick),
        max_empty_symbols_(static_cast<std::uint64_t>(options.max_empty_symbols)),
        clock_(checked_slot_ticks(options),
               static_cast<std::uint64_t>(loop.longest_turn()) * slots_),
        symbol_ticks_(clock_.first_tick_of(slots_)),
        store_(*cells_) {
    reset();
  }

  void reset() noexcept {
    loop.reset();
    store_.clear();
    latest_tick_ = start_tick_;
    begun_ = 0;
    time_turn();
  }

  Progress process(Counts counts, Sink& sink, std::size_t slots) noexcept {
    const std::size_t size = slots * array.size();
    if (counts.size() % size != 0) return {StreamStatus::WrongSize};
    if (is_open()) return {StreamStatus::SymbolOpen};
    const std::size_t symbols = counts.size() / size;
    while (sink.produced() < symbols && sink.room() > 0) {
      const Counts symbol = counts.subspan(sink.produced() * size, size);
      const auto photons = loop.table().decide_counts(loop.done(), symbol, loop.weights());
      if (photons) {
        loop.table().add_pulse(loop.done(), symbol, loop.pulse_counts());
        loop.count_photons(*photons);
      }
      loop.report(1, photons ? static_cast<Index>(slots) : 0, sink);
    }
    begun_ = 0;
    time_turn();
    return progress(sink.produced() == symbols, sink.produced(), sink);
  }

  /// Stops early once the tags are sure to complete more than `symbols`.
  [[nodiscard]] Progress check(Tags ticks, Tags cells, std::uint64_t symbols) const noexcept {
    constexpr std::size_t kRun = 1024;
    if (ticks.size() != cells.size()) return {StreamStatus::WrongSize};
    if (ticks.empty()) return {};
    std::int64_t before = earliest_tick();
    std::uint64_t completed = 0;
    for (std::size_t first = 0; first < ticks.size() && completed <= symbols; first += kRun) {
      const std::size_t count = std::min(kRun, ticks.size() - first);
      if (ticks[first] < before ||
          !kernels_->link->events_in_order(&ticks[first], &cells[first], static_cast<Index>(count),
                                           cells_->size)) {
        for (std::size_t i = first; i < first + count; before = ticks[i++]) {
          if (ticks[i] < before) return {.status = StreamStatus::TickTooEarly, .fault = i};
          if (cells[i] < 0 || cells[i] >= cells_->size) {
            return {.status = StreamStatus::CellOffArray, .fault = i};
          }
        }
      }
      before = ticks[first + count - 1];
      const std::uint64_t spanned = (elapsed(before) - elapsed(ticks[first])) / symbol_ticks_;
      completed += spanned < max_empty_symbols_ / 2 ? spanned : 1;
    }
    return {};
  }

  Progress process_events(Tags ticks, Tags cells, Sink& sink) noexcept {
    const Progress fault = check(ticks, cells, static_cast<std::uint64_t>(sink.room()));
    if (fault.status != StreamStatus::Ok) return fault;
    std::size_t consumed = 0;
    while (consumed < ticks.size() && reach(ticks[consumed], sink)) {
      consumed += gather(ticks.subspan(consumed), cells.subspan(consumed), sink.room());
      if (consumed < ticks.size() && store_.room() > 0) continue;
      report_until(begun_ - 1, sink);
      store_.condense_if_full(loop.table());
    }
    return progress(consumed == ticks.size(), consumed, sink);
  }

  Progress advance_to(std::int64_t tick, Sink& sink) noexcept {
    if (tick < earliest_tick()) return {StreamStatus::TickTooEarly};
    const bool reached = reach(tick, sink);
    if (reached) latest_tick_ = tick;
    return progress(reached, 0, sink);
  }

  Progress flush(Sink& sink) noexcept { return progress(report_until(begun_, sink), 0, sink); }

  void shift(Point by, double rms) noexcept {
    if (!is_open()) begun_ = 0;
    loop.shift(by, rms, std::max(begun_, loop.done()));
    time_turn();
  }

  [[nodiscard]] std::int64_t earliest_tick() const noexcept {
    if (is_open()) return latest_tick_;
    const std::uint64_t first = std::min(first_tick_of(loop.done()), elapsed(kLastTick));
    return std::max(latest_tick_,
                    static_cast<std::int64_t>(first + static_cast<std::uint64_t>(start_tick_)));
  }

  DetectorArray array;
  Ppm ppm;
  detail::DecisionLoop loop;

 private:
  [[nodiscard]] bool is_open() const noexcept { return begun_ > loop.done(); }

  [[nodiscard]] std::uint64_t elapsed(std::int64_t tick) const noexcept {
    return static_cast<std::uint64_t>(tick) - static_cast<std::uint64_t>(start_tick_);
  }

  /// Of one of the turn's symbols.
  [[nodiscard]] std::uint64_t first_tick_of(Index symbol) const noexcept {
    return clock_.first_tick_of(static_cast<std::uint64_t>(loop.first_index() + symbol) * slots_);
  }

  void time_turn() noexcept {
    turn_ = clock_.stretch_from(static_cast<std::uint64_t>(loop.first_index()) * slots_);
    turn_ticks_ = first_tick_of(loop.length()) - turn_.first_tick;
  }

  /// For a tick of the turn, counted from its start.
  [[nodiscard]] Index symbol_at(std::uint64_t tick) const noexcept {
    const std::uint64_t slot = clock_.slot_within(turn_, tick);
    return static_cast<std::uint32_t>(slot) / static_cast<std::uint32_t>(slots_);
  }

  /// Reports the turn's symbols before `last`. False if the output fills first.
  bool report_until(Index last, Sink& sink) noexcept {
    const Index wanted = last - loop.done();
    const Index count = std::min(wanted, sink.room());
    if (count <= 0) return wanted <= 0;
    const Index end = loop.done() + count;
    loop.table().decide_steps(loop.done(), end);
    store_.release(loop.table(), end < begun_ ? std::optional(end) : std::nullopt,
                   loop.pulse_counts());
    loop.report(count, static_cast<Index>(slots_), sink);
    if (loop.done() == 0) {
      begun_ = 0;
      time_turn();
    }
    return count == wanted;
  }

  /// Reports or skips every symbol before that of `tick`. False if the output fills first.
  bool reach(std::int64_t tick, Sink& sink) noexcept {
    const std::uint64_t now = elapsed(tick);
    if (now - turn_.first_tick >= turn_ticks_ + symbol_ticks_ || max_empty_symbols_ < kShortRun) {
      const std::uint64_t index = clock_.slot_at(now) / slots_;
      const auto first_empty =
          static_cast<std::uint64_t>(loop.first_index() + std::max(begun_, loop.done()));
      if (index > first_empty && index - first_empty > max_empty_symbols_) {
        if (!report_until(begun_, sink)) return false;
        loop.skip_to(static_cast<std::int64_t>(index));
        begun_ = 0;
        time_turn();
      }
    }
    while (now - turn_.first_tick >= turn_ticks_) {
      if (!report_until(loop.length(), sink)) return false;
    }
    return report_until(symbol_at(now - turn_.first_tick), sink);
  }

  /// Scores and stores tags, as far as the turn goes and there is room to report all their
  /// symbols but the last. Returns how many, at least one.
  std::size_t gather(Tags ticks, Tags cells, Index room) noexcept {
    const std::uint64_t end = room < loop.length() - loop.done()
                                  ? first_tick_of(loop.done() + room + 1) - turn_.first_tick
                                  : turn_ticks_;
    const std::uint64_t origin = turn_.first_tick + static_cast<std::uint64_t>(start_tick_);
    const std::size_t count = count_before(
        ticks.first(std::min(ticks.size(), static_cast<std::size_t>(store_.room()))), origin, end);
    place(ticks.first(count), cells.first(count), origin, store_.next());
    store_.add(ticks.first(count), cells.first(count), loop.weights(), loop.table());
    latest_tick_ = ticks[count - 1];
    begun_ = symbol_at(static_cast<std::uint64_t>(latest_tick_) - origin) + 1;
    std::size_t masked = 0;
    if (cells_->unmasked < cells_->size) {
      for (const std::int64_t cell : cells.first(count)) masked += cells_->mask[cell];
    }
    loop.count_photons(static_cast<double>(count - masked));
    return count;
  }

  /// Finds each tag's place in the slot table.
  void place(Tags ticks, Tags cells, std::uint64_t origin, kernels::Photon* photons) noexcept {
    if (clock_.suits_doubles()) {
      return kernels_->link->place_tags(
          {ticks.data(), cells.data(), std::ssize(ticks), origin, clock_.rate(), clock_.lead(turn_),
           static_cast<double>(slots_), static_cast<double>(loop.table().width()), photons});
    }
    for (std::size_t i = 0; i < ticks.size(); ++i) {
      const std::uint64_t slot =
          clock_.slot_within(turn_, static_cast<std::uint64_t>(ticks[i]) - origin);
      const Index place =
          loop.table().place(static_cast<Index>(slot / slots_), static_cast<Index>(slot % slots_));
      photons[i] = static_cast<kernels::Photon>(place) << kernels::kPlaceShift |
                   static_cast<kernels::Photon>(cells[i]);
    }
  }

  /// A run of empty symbols that ends within a symbol of the turn's end is no longer than this.
  static constexpr std::uint64_t kShortRun = detail::Follower::kLongestTurn + 2;

  const detail::Cells* cells_ = &detail::cells_of(array);
  const kernels::Kernels* kernels_ = &kernels::active();
  std::uint64_t slots_;
  std::int64_t start_tick_;
  std::uint64_t max_empty_symbols_;
  detail::SlotClock clock_;
  std::uint64_t symbol_ticks_;  ///< Rounded up.
  detail::PhotonStore store_;

  detail::SlotClock::Stretch turn_{};
  std::uint64_t turn_ticks_ = 0;
  std::int64_t latest_tick_ = 0;
  Index begun_ = 0;  ///< The turn's symbols up to and with that of its latest time tag.
};

Receiver::Receiver(const DetectorArray& array, const Beam& beam, const Ppm& ppm,
                   const ReceiverOptions& options)
    : state_(std::make_unique<State>(array, beam, ppm, options)) {}

Receiver::Receiver(const Receiver& other) : state_(std::make_unique<State>(*other.state_)) {}

Receiver& Receiver::operator=(const Receiver& other) {
  if (this != &other) state_ = std::make_unique<State>(*other.state_);
  return *this;
}

Receiver::~Receiver() = default;

Progress Receiver::process(Counts counts, const ReceiverOutput& output,
                           GuardFrames guard) noexcept {
  Sink sink(output, ppm());
  return state_->process(counts, sink,
                         guard == GuardFrames::Present ? ppm().slots() : ppm().order());
}

Progress Receiver::process_events(Tags ticks, Tags cells, const ReceiverOutput& output) noexcept {
  Sink sink(output, ppm());
  return state_->process_events(ticks, cells, sink);
}

Progress Receiver::check_events(Tags ticks, Tags cells) const noexcept {
  return state_->check(ticks, cells, std::numeric_limits<std::uint64_t>::max());
}

Progress Receiver::advance_to(std::int64_t tick, const ReceiverOutput& output) noexcept {
  Sink sink(output, ppm());
  return state_->advance_to(tick, sink);
}

Progress Receiver::flush(const ReceiverOutput& output) noexcept {
  Sink sink(output, ppm());
  return state_->flush(sink);
}

bool Receiver::shift(Point by, double rms) noexcept {
  if (!detail::Follower::is_shift(by, rms)) return false;
  state_->shift(by, rms);
  return true;
}

void Receiver::reset() noexcept { state_->reset(); }
Track Receiver::track() const noexcept { return state_->loop.track(); }
std::int64_t Receiver::earliest_tick() const noexcept { return state_->earliest_tick(); }
const DetectorArray& Receiver::array() const noexcept { return state_->array; }
const Ppm& Receiver::ppm() const noexcept { return state_->ppm; }

}  // namespace beamtrack
