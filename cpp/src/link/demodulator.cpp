#include "beamtrack/demodulator.hpp"

#include <cmath>

#include "link/dead_slots.hpp"

namespace beamtrack {

struct Demodulator::State {
  DetectorArray array;
  Beam beam;
  Ppm ppm;
  detail::BeamTemplate expected;
  detail::CellWeights weights;
  detail::SlotTable table;
  std::optional<detail::DeadSlots> dead{};
  std::uint64_t next_index = 0;

  bool weigh(const KnownBeam& known) noexcept {
    const detail::Cells& cells = detail::cells_of(array);
    detail::Spot spot = expected.given();
    spot.signal = known.signal.value_or(spot.signal);
    if (!(spot.signal >= 0 && spot.signal <= detail::kMostPhotons)) return false;
    if (known.position) {
      if (!std::isfinite(known.position->x) || !std::isfinite(known.position->y)) return false;
      const Point at = cells.to_cell_units(*known.position);
      spot.x = at.x;
      spot.y = at.y;
      expected.place(spot, detail::Window::whole(cells));
    } else {
      expected.spread(spot);
    }
    weights.set(expected.job({.fixed = cells.dark.data()}), expected.window());
    return true;
  }

  void allow_for_dead_time(Counts counts, std::int64_t index, detail::DeadSlots& slots) noexcept {
    if (static_cast<std::uint64_t>(index) != next_index) slots.clear();
    next_index = static_cast<std::uint64_t>(index) + 1;
    slots.begin(expected.job({.fixed = detail::cells_of(array).dark.data()}), expected.window());
    slots.credit(counts, 0);
    table.amend(0, 1, slots.credits());
  }
};

Demodulator::Demodulator(const DetectorArray& array, const Beam& beam, const Ppm& ppm,
                         const DemodulatorOptions& options) {
  const detail::Cells& cells = detail::cells_of(array);
  state_ = std::make_unique<State>(State{array, beam, ppm, detail::BeamTemplate(cells, beam),
                                         detail::CellWeights(cells),
                                         detail::SlotTable(cells, ppm, options.seed)});
  if (cells.has_dead_time()) state_->dead.emplace(cells, ppm, 1);
}

Demodulator::Demodulator(const Demodulator& other)
    : state_(std::make_unique<State>(*other.state_)) {}

Demodulator& Demodulator::operator=(const Demodulator& other) {
  if (this != &other) state_ = std::make_unique<State>(*other.state_);
  return *this;
}

Demodulator::Demodulator(Demodulator&& other) noexcept = default;
Demodulator& Demodulator::operator=(Demodulator&& other) noexcept = default;
Demodulator::~Demodulator() = default;

Decision Demodulator::decide(Counts symbol, std::int64_t index, const KnownBeam& beam) noexcept {
  State& state = *state_;
  const std::size_t cells = state.array.size();
  const bool whole =
      symbol.size() == state.ppm.order() * cells || symbol.size() == state.ppm.slots() * cells;
  const Counts counts = whole && state.weigh(beam) ? symbol : symbol.subspan(0, 0);
  const bool valid = state.table.decide_counts(0, counts, state.weights).has_value();
  if (valid && state.dead) state.allow_for_dead_time(counts, index, *state.dead);
  const detail::SlotTable::Verdict verdict = state.table.verdict(0, index);
  Status status = beam.position ? Status::Ok : Status::NoBeam;
  if (verdict.blind) status = valid ? Status::Empty : Status::Invalid;
  const Point at = beam.position.value_or(state.array.center());
  return {.index = index,
          .x = at.x,
          .y = at.y,
          .signal = beam.signal.value_or(state.beam.signal()),
          .background = state.beam.background(),
          .symbol = verdict.symbol,
          .locked = beam.position.has_value(),
          .status = status,
          .tick = index * static_cast<std::int64_t>(state.ppm.slots())};
}

FrameByFrameReceiver::FrameByFrameReceiver(const Estimator& estimator, const Beam& beam,
                                           const Ppm& ppm, const DemodulatorOptions& options)
    : estimator_(estimator), demodulator_(estimator.array(), beam, ppm, options) {}

Decision FrameByFrameReceiver::process(Counts symbol) noexcept {
  const Decision decision = demodulator_.decide(symbol, index_++, beam_);
  if (decision.status == Status::Invalid || decision.status == Status::Empty) return decision;
  const std::size_t cells = estimator_.array().size();
  const Fix fix = estimator_.estimate(symbol.subspan(decision.symbol * cells, cells),
                                      static_cast<std::uint64_t>(decision.index));
  if (std::isfinite(fix.x) && std::isfinite(fix.y)) beam_.position = {fix.x, fix.y};
  return decision;
}

void FrameByFrameReceiver::reset() noexcept {
  beam_ = {};
  index_ = 0;
}

}  // namespace beamtrack
