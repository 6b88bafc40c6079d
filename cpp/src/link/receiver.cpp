#include "beamtrack/receiver.hpp"

#include <algorithm>
#include <limits>

#include "link/decision_loop.hpp"
#include "link/photon_store.hpp"
#include "link/slot_clock.hpp"
#include "model/require.hpp"

namespace beamtrack {
namespace {

using detail::Index;
using detail::OutputCursor;
using Tags = std::span<const std::int64_t>;

constexpr std::int64_t kLastTick = std::numeric_limits<std::int64_t>::max();
constexpr std::uint64_t kNoLimit = std::numeric_limits<std::uint64_t>::max();

Progress progress(bool complete, std::size_t consumed, const OutputCursor& cursor) noexcept {
  return {complete ? StreamStatus::Ok : StreamStatus::OutputFull, consumed, cursor.produced()};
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

/// Feeds counts or time tags to the loop, block by block. Times are those of the `SlotClock`.
class Receiver::State {
 public:
  State(const DetectorArray& detector, const Beam& beam, const Ppm& modulation,
        const ReceiverOptions& options)
      : array(detector),
        ppm(modulation),
        loop(detail::cells_of(array), beam, ppm, options),
        clock(ppm, options, !array.dead_time().empty()),
        slots_(ppm.slots()),
        start_tick_(options.start_tick),
        max_empty_symbols_(static_cast<std::uint64_t>(options.max_empty_symbols)),
        symbol_ticks_(clock.start_of(1) - clock.start_of(0)),
        store_(*cells_, clock.is_recovered()),
        silence_{clock.grid()} {
    detail::require(options.max_empty_symbols >= kernels::kMostSymbols, "max_empty_symbols",
                    "at least 32", options.max_empty_symbols);
    reset();
  }

  void reset() noexcept {
    loop.reset();
    clock.reset();
    restart();
  }

  bool rewind(std::int64_t index) noexcept {
    if (!clock.can_rewind() || index < 0 || static_cast<std::uint64_t>(index) > next_index()) {
      return false;
    }
    end_block(true);
    loop.rewind(static_cast<std::int64_t>(
        clock.rewind(static_cast<std::uint64_t>(loop.first_index() - index))));
    restart();
    return true;
  }

  Progress process(Counts counts, OutputCursor& cursor, std::size_t slots) noexcept {
    const std::size_t size = slots * array.size();
    if (clock.is_recovered()) return {StreamStatus::NeedsTimeTags};
    if (counts.size() % size != 0) return {StreamStatus::WrongSize};
    if (is_open()) return {StreamStatus::SymbolOpen};
    const std::size_t symbols = counts.size() / size;
    if (symbols == 0 || cursor.room() == 0) return progress(symbols == 0, 0, cursor);
    resume();
    while (cursor.produced() < symbols && cursor.room() > 0) {
      const Counts symbol = counts.subspan(cursor.produced() * size, size);
      report(1, loop.decide(symbol) ? static_cast<Index>(slots) : 0, cursor);
    }
    begun_ = 0;
    note_input(loop.done());
    return progress(cursor.produced() == symbols, cursor.produced(), cursor);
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
      const std::uint64_t spanned =
          (clock.time_of(before) - clock.time_of(ticks[first])) / symbol_ticks_;
      completed += spanned < max_empty_symbols_ / 2 ? spanned : 1;
    }
    return {};
  }

  Progress process_events(Tags ticks, Tags cells, std::optional<std::int64_t> until,
                          OutputCursor& cursor) noexcept {
    const Progress fault = check(ticks, cells, static_cast<std::uint64_t>(cursor.room()));
    if (fault.status != StreamStatus::Ok) return fault;
    if (until && *until < (ticks.empty() ? earliest_tick() : ticks.back())) {
      return {.status = StreamStatus::TickTooEarly, .fault = ticks.size()};
    }
    std::size_t consumed = 0;
    while (consumed < ticks.size() && reach(ticks[consumed], until.has_value(), cursor)) {
      if (resume()) continue;
      // A correction of the clock can leave a gap before a block.
      if (clock.time_of(ticks[consumed]) < clock.start_of(loop.done())) {
        latest_tick_ = ticks[consumed++];
        continue;
      }
      consumed += gather(ticks.subspan(consumed), cells.subspan(consumed), cursor.room());
      if (consumed < ticks.size() && store_.room() > 0) continue;
      report_until(begun_ - 1, cursor);
      if (store_.room() == 0) loop.preview(stored_before({}));
      store_.condense_if_full(loop.table(), loop.weights(), clock.shape(), loop.tallies());
    }
    const bool complete = consumed == ticks.size() && (!until || reach(*until, true, cursor));
    if (complete && until) latest_tick_ = *until;
    return progress(complete, consumed, cursor);
  }

  Progress flush(OutputCursor& cursor) noexcept {
    return progress(report_until(begun_, cursor), 0, cursor);
  }

  void shift(Point by, double rms) noexcept {
    if (!is_open()) begun_ = 0;
    loop.shift(by, rms, std::max(begun_, loop.done()));
    next_block_if_done();
  }

  [[nodiscard]] std::int64_t earliest_tick() const noexcept {
    return std::max(latest_tick_, clock.tick_of(std::min(reported_, clock.time_of(kLastTick))));
  }

  DetectorArray array;
  Ppm ppm;
  detail::DecisionLoop loop;
  detail::SlotClock clock;

 private:
  /// The symbols since the last one with input.
  struct Silence {
    detail::SlotGrid grid;  ///< As it was then.
    std::uint64_t grid_index = 0;
    std::uint64_t first = 0;
  };

  [[nodiscard]] bool is_open() const noexcept { return begun_ > loop.done(); }

  [[nodiscard]] std::uint64_t next_index() const noexcept {
    return static_cast<std::uint64_t>(loop.first_index() + loop.done());
  }

  [[nodiscard]] detail::PlacedPhotons stored_before(std::optional<Index> open) noexcept {
    return {store_.before(open), store_.is_whole(), clock.has_phases(), clock.shape()};
  }

  void restart() noexcept {
    store_.clear();
    latest_tick_ = start_tick_;
    reported_ = clock.time_of(start_tick_);
    resume_at_.reset();
    begin_block();
    note_input(0);
  }

  void note_input(Index symbols) noexcept {
    const auto index = static_cast<std::uint64_t>(loop.first_index());
    silence_ = {clock.grid(), index, index + static_cast<std::uint64_t>(symbols)};
  }

  void end_block(bool last) noexcept {
    const auto symbols = static_cast<std::uint64_t>(loop.done());
    const detail::TimingMonitor::Block block = loop.end_block(last);
    if (block.beam_locked && !loop.is_first_beam()) clock.doubt_if_rewound();
    clock.advance(loop.first_index(), symbols, loop.table(), block);
  }

  void begin_block() noexcept {
    loop.begin_block(clock.watching(loop.beam_locked()), clock.timing());
    begun_ = 0;
  }

  void next_block_if_done() noexcept {
    if (loop.done() < loop.length()) return;
    end_block(false);
    begin_block();
  }

  void report(Index count, Index slots, OutputCursor& cursor) noexcept {
    loop.report(count, slots, clock.timing(), cursor);
    reported_ = std::max(reported_, clock.start_of(loop.done()));
    next_block_if_done();
  }

  /// Reports the block's symbols before `last`. False if the output fills first.
  bool report_until(Index last, OutputCursor& cursor) noexcept {
    const Index wanted = last - loop.done();
    const Index count = std::min(wanted, cursor.room());
    if (count <= 0) return wanted <= 0;
    const Index end = loop.done() + count;
    const std::optional<Index> open = end < begun_ ? std::optional(end) : std::nullopt;
    loop.decide(stored_before(open), end);
    store_.release(loop.table(), open, loop.weights(), clock.shape(), loop.tallies());
    report(count, static_cast<Index>(slots_), cursor);
    return count == wanted;
  }

  /// Reports the symbols before `end` that have ended by `time`. False if the output fills first.
  bool report_before(std::uint64_t end, std::uint64_t time, OutputCursor& cursor) noexcept {
    while (next_index() < end && clock.start_of(loop.done() + 1) <= time) {
      const std::uint64_t left = end - static_cast<std::uint64_t>(loop.first_index());
      const auto most = std::min(left, static_cast<std::uint64_t>(loop.length()));
      if (!report_until(clock.ended_by(time, static_cast<Index>(most)), cursor)) return false;
    }
    return true;
  }

  /// Reports or leaves out every symbol before that of `tick`. False if the output fills first.
  /// Of too long a run of empty symbols, `promptly` reports as many as are allowed.
  bool reach(std::int64_t tick, bool promptly, OutputCursor& cursor) noexcept {
    const std::uint64_t time = clock.time_of(tick);
    const std::uint64_t limit = silence_.first + max_empty_symbols_;
    const bool is_far = !promptly && time >= clock.start_of(kernels::kMostSymbols) &&
                        silence_.grid_index + silence_.grid.slot_at(time) / slots_ > limit;
    if (!report_before(is_far ? silence_.first : limit, time, cursor)) return false;
    if (clock.start_of(loop.done() + 1) <= time) resume_at_ = time;
    return true;
  }

  /// Leaves the symbols out only when input comes, so that the steps to it make no difference.
  bool resume() noexcept {
    if (!resume_at_) return false;
    const std::uint64_t wanted = *resume_at_;
    end_block(true);
    const std::uint64_t time = std::max(wanted, clock.start_of(0));
    const std::uint64_t symbols = clock.grid().slot_at(time) / slots_;
    loop.skip(static_cast<std::int64_t>(symbols));
    clock.advance(loop.first_index(), symbols, loop.table(), {});
    resume_at_.reset();
    begin_block();
    note_input(0);
    return true;
  }

  /// Scores and stores tags, as far as the block goes and there is room to report all their
  /// symbols but the last. Returns how many, at least one.
  std::size_t gather(Tags ticks, Tags cells, Index room) noexcept {
    const Index last = room < loop.length() - loop.done() ? loop.done() + room + 1 : loop.length();
    const std::size_t count =
        count_before(ticks.first(std::min(ticks.size(), static_cast<std::size_t>(store_.room()))),
                     static_cast<std::uint64_t>(clock.tick_of(clock.start_of(0))),
                     clock.start_of(last) - clock.start_of(0));
    ticks = ticks.first(count);
    cells = cells.first(count);
    clock.place(ticks, cells, loop.weights(), store_.next());
    begun_ = detail::symbol_at(detail::place_of(store_.next()[count - 1])) + 1;
    store_.add(ticks, cells, loop.weights(), clock.shape(), loop.table());
    latest_tick_ = ticks.back();
    note_input(begun_);
    std::size_t masked = 0;
    if (cells_->unmasked < cells_->size) {
      for (const std::int64_t cell : cells) masked += cells_->mask[cell];
    }
    loop.count_photons(static_cast<double>(count - masked));
    return count;
  }

  const detail::Cells* cells_ = &detail::cells_of(array);
  const kernels::Kernels* kernels_ = &kernels::active();
  std::uint64_t slots_;
  std::int64_t start_tick_;
  std::uint64_t max_empty_symbols_;
  std::uint64_t symbol_ticks_;  ///< Nominal, and rounded up.
  detail::PhotonStore store_;

  std::int64_t latest_tick_ = 0;
  std::uint64_t reported_ = 0;  ///< When the last symbol that has been reported ends.
  Silence silence_;
  std::optional<std::uint64_t> resume_at_;  ///< The time up to which symbols are left out.
  Index begun_ = 0;  ///< The block's symbols up to and with that of its latest time tag.
};

Receiver::Receiver(const DetectorArray& array, const Beam& beam, const Ppm& ppm,
                   const ReceiverOptions& options)
    : state_(std::make_unique<State>(array, beam, ppm, options)) {}

Receiver::Receiver(const Receiver& other) : state_(std::make_unique<State>(*other.state_)) {}

Receiver& Receiver::operator=(const Receiver& other) {
  if (this != &other) state_ = std::make_unique<State>(*other.state_);
  return *this;
}

Receiver::Receiver(Receiver&& other) noexcept = default;
Receiver& Receiver::operator=(Receiver&& other) noexcept = default;
Receiver::~Receiver() = default;

Progress Receiver::process(Counts counts, const ReceiverOutput& output,
                           GuardFrames guard) noexcept {
  OutputCursor cursor(output, ppm());
  return state_->process(counts, cursor,
                         guard == GuardFrames::Present ? ppm().slots() : ppm().order());
}

Progress Receiver::process_events(Tags ticks, Tags cells, const ReceiverOutput& output) noexcept {
  OutputCursor cursor(output, ppm());
  return state_->process_events(ticks, cells, std::nullopt, cursor);
}

Progress Receiver::process_events(Tags ticks, Tags cells, std::int64_t until,
                                  const ReceiverOutput& output) noexcept {
  OutputCursor cursor(output, ppm());
  return state_->process_events(ticks, cells, until, cursor);
}

Progress Receiver::check_events(Tags ticks, Tags cells) const noexcept {
  return state_->check(ticks, cells, kNoLimit);
}

Progress Receiver::advance_to(std::int64_t tick, const ReceiverOutput& output) noexcept {
  return process_events({}, {}, tick, output);
}

Progress Receiver::flush(const ReceiverOutput& output) noexcept {
  OutputCursor cursor(output, ppm());
  return state_->flush(cursor);
}

bool Receiver::shift(Point by, double rms) noexcept {
  if (!detail::TrackingLoop::is_shift(by, rms)) return false;
  state_->shift(by, rms);
  return true;
}

bool Receiver::rewind(std::int64_t index) noexcept { return state_->rewind(index); }
void Receiver::reset() noexcept { state_->reset(); }
Track Receiver::track() const noexcept { return state_->loop.track(state_->clock.timing()); }

bool Receiver::background_map(std::span<double> means) const noexcept {
  if (means.size() != array().size()) return false;
  state_->loop.background().write(means);
  return true;
}

std::int64_t Receiver::earliest_tick() const noexcept { return state_->earliest_tick(); }
const DetectorArray& Receiver::array() const noexcept { return state_->array; }
const Ppm& Receiver::ppm() const noexcept { return state_->ppm; }

}  // namespace beamtrack
