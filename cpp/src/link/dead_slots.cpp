#include "link/dead_slots.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "link/photon.hpp"

namespace beamtrack::detail {
namespace {

/// In photons a slot: a brighter cell is as sure to fire, and its scores must stay exact.
constexpr double kBrightestPulse = 1e4;

/// In slots. Shorter dead times would overlap by the rounding of the phases alone.
constexpr double kShortestTimed = 8.0 / kernels::kPhases;

/// The share of its own slot that a photon leaves dead, if `mean` arrive in the slot. The brighter
/// the cell, the earlier it fires.
double dead_in_own_slot(double mean, double dead_time) noexcept {
  const double span = std::min(dead_time, 1.0);
  const double photons = mean * span;
  const double wait = photons < 1e-3 ? 0.5 : 1 / photons - 1 / std::expm1(std::min(photons, 700.0));
  return span - span * span * wait;
}

/// Of the first `slots`, those whose pulse would arrive wholly within an interval are [first, end).
struct Covered {
  Index first;
  Index end;
};

/// Returns those, and calls `visit(slot, share)` for each one whose pulse would in part.
template <class Visit>
Covered cover(double from, double to, Index slots, const PulseShape* shape,
              const Visit& visit) noexcept {
  const double spill = shape != nullptr ? 0.5 : 0;
  const auto before = [&](double time) {
    return shape != nullptr ? shape->share_before(time) : std::clamp(time, 0.0, 1.0);
  };
  const auto most = static_cast<double>(slots);
  if (from + spill <= 0 && to - spill >= most) return {0, slots};
  const auto down = [=](double time) { return static_cast<Index>(std::clamp(time, 0.0, most)); };
  const auto up = [=](double time) { return slots - down(most - time); };
  const auto visit_each = [&](Index first, Index end) {
    for (Index slot = first; slot < end; ++slot) {
      const auto start = static_cast<double>(slot);
      visit(slot, before(to - start) - before(from - start));
    }
  };
  const Index first = up(from + spill);
  const Index end = std::max(down(to - spill), first);
  visit_each(down(from - spill), first);
  visit_each(end, up(to + spill));
  return {first, end};
}

}  // namespace

struct DeadSlots::Credit {
  DeadSlots* owner;
  const PulseShape* shape = nullptr;

  void own_slot(Index cell, Index symbol, Index slot, double count) const noexcept {
    if (slot >= owner->order_) return;
    owner->credits_[symbol * owner->order_ + slot] += count * owner->terms_[cell].own_credit;
  }
  void interval(Index cell, Index symbol, double from, double to) const noexcept {
    const double pulse = owner->pulse(cell);
    if (pulse == 0) return;
    double* const credits = &owner->credits_[symbol * owner->order_];
    const auto [first, end] = cover(from, to, owner->order_, shape, [=](Index slot, double share) {
      credits[slot] += rounded(share * pulse);
    });
    double* const steps = &owner->credit_steps_[symbol * (owner->order_ + 1)];
    steps[first] += rounded(pulse);
    steps[end] -= rounded(pulse);
  }
};

struct DeadSlots::Tally {
  const DeadSlots* owner;
  const SlotTable* table;
  CellTallies* tallies;
  Index observed_slots;
  PulseShape* shape = nullptr;

  void own_slot(Index cell, Index symbol, Index slot, double count) const noexcept {
    // Only in the pulse's slot does a cell fire early.
    const double posterior = table->posteriors()[place_at(symbol, slot)];
    const double in_pulse = rounded(posterior * owner->terms_[cell].own_dead);
    const double otherwise = dead_in_own_slot(0, owner->cells_->dead_time[cell]);
    tallies->dead[cell] += count * (in_pulse + rounded((1 - posterior) * otherwise));
    tallies->dead_in_pulse[cell] += count * in_pulse;
  }
  void interval(Index cell, Index symbol, double from, double to) const noexcept {
    const auto end = static_cast<double>(observed_slots);
    tallies->dead[cell] += rounded(std::clamp(to, 0.0, end) - std::clamp(from, 0.0, end));
    double in_pulse = 0;
    const Covered whole = cover(from, to, owner->order_, shape, [&](Index slot, double share) {
      const double posterior = table->posteriors()[place_at(symbol, slot)];
      in_pulse += posterior * share;
      if (shape == nullptr || share == 1 || posterior == 0) return;
      const auto start = static_cast<double>(slot);
      shape->add_dead(from - start, to - start, posterior * owner->pulse(cell));
    });
    const double* const before = &owner->posteriors_before_[symbol * (owner->order_ + 1)];
    tallies->dead_in_pulse[cell] += rounded(in_pulse) + (before[whole.end] - before[whole.first]);
  }
};

DeadSlots::DeadSlots(const Cells& cells, const Ppm& ppm, Index symbols)
    : cells_(&cells),
      order_(static_cast<Index>(ppm.order())),
      slots_(static_cast<Index>(ppm.slots())),
      frame_(cells),
      terms_(cells.size),
      credits_(symbols * order_),
      credit_steps_(symbols * (order_ + 1)),
      posteriors_before_(credit_steps_.size()),
      crediting_{Buffer<double>(cells.size), Buffer<Index>(cells.size)},
      tallying_(crediting_) {
  for (Index cell = 0; cell < cells.size; ++cell) set_terms(cell, 0, 0);
}

void DeadSlots::set_terms(Index cell, double pulse, double noise) noexcept {
  const double dead_time = cells_->dead_time[cell];
  pulse = std::min(pulse, kBrightestPulse);
  // The credit is the integral of the dead share over the pulse's strength.
  terms_[cell] = {pulse, rounded(pulse * dead_in_own_slot(noise + pulse / 2, dead_time)),
                  dead_in_own_slot(noise + pulse, dead_time)};
}

void DeadSlots::begin(const kernels::CellsJob& beam, const Window& window) noexcept {
  if (!(window == window_)) {
    window_.each_run(*cells_, [&](Index first, Index count) {
      for (Index cell = first; cell < first + count; ++cell) set_terms(cell, 0, 0);
    });
  }
  window_ = window;
  for (Index row = 0; row < window.y.count; ++row) {
    for (Index col = 0; col < window.x.count; ++col) {
      const Index at = row * beam.stride + col;
      set_terms(window.first_cell(*cells_) + at,
                beam.gain[at] * beam.signal * share_at(beam, row, col),
                beam.gain[at] * beam.background + beam.dark[at]);
    }
  }
  std::ranges::fill(credits_, 0);
  crediting_.symbol = tallying_.symbol = -1;
}

void DeadSlots::clear() noexcept {
  for (Pass* pass : {&crediting_, &tallying_}) {
    while (pass->listed > 0) pass->dead_until[pass->dead_cells[--pass->listed]] = 0;
  }
}

template <class Sink>
void DeadSlots::open(Pass& pass, Index symbol, const Sink& sink) noexcept {
  while (pass.symbol < symbol) {
    ++pass.symbol;
    Index kept = 0;
    for (Index i = 0; i < pass.listed; ++i) {
      const Index cell = pass.dead_cells[i];
      double& until = pass.dead_until[cell];
      until = std::max(until - static_cast<double>(slots_), 0.0);
      if (until == 0) continue;
      sink.interval(cell, pass.symbol, -1, until);
      pass.dead_cells[kept++] = cell;
    }
    pass.listed = kept;
  }
}

// Jitter, or a dead time that is given too long, can make dead times overlap. Each instant then
// still counts once.
template <class Sink>
void DeadSlots::blind(Pass& pass, Index cell, double from, double to, const Sink& sink) noexcept {
  double& until = pass.dead_until[cell];
  from = std::max(from, until);
  if (to <= from) return;
  sink.interval(cell, pass.symbol, from, to);
  if (until == 0) pass.dead_cells[pass.listed++] = cell;
  until = to;
}

// Photons of which only the slot is known are taken at their mean time in it.
template <class Sink>
void DeadSlots::hit(Pass& pass, Index cell, Index slot, double count, const Sink& sink) noexcept {
  const auto next = static_cast<double>(slot + 1);
  sink.own_slot(cell, pass.symbol, slot, count);
  blind(pass, cell, next, next - terms_[cell].own_dead + cells_->dead_time[cell], sink);
}

template <class Sink>
void DeadSlots::sweep(Pass& pass, PlacedPhotons tags, Index last, const Sink& sink) noexcept {
  for (const kernels::Photon photon : tags.photons) {
    const Index cell = cell_of(photon);
    const Index slot = slot_at(place_of(photon));
    open(pass, symbol_at(place_of(photon)), sink);
    if (tags.have_phases && cells_->dead_time[cell] >= kShortestTimed) {
      const double time = static_cast<double>(slot) +
                          (static_cast<double>(phase_of(photon)) + 0.5) / kernels::kPhases;
      blind(pass, cell, time, time + cells_->dead_time[cell], sink);
    } else {
      hit(pass, cell, slot, 1, sink);
    }
  }
  open(pass, last - 1, sink);
}

template <class Sink>
void DeadSlots::sweep(Pass& pass, Counts counts, Index symbol, const Sink& sink) noexcept {
  open(pass, symbol, sink);
  const auto size = static_cast<std::size_t>(cells_->size);
  for (std::size_t slot = 0; slot * size < counts.size(); ++slot) {
    if (!frame_.load(counts.subspan(slot * size, size)) || frame_.empty()) continue;
    for (Index cell = 0; cell < cells_->size; ++cell) {
      const double count = frame_.counts()[cell];
      if (count > 0) hit(pass, cell, static_cast<Index>(slot), count, sink);
    }
  }
}

void DeadSlots::add_credit_steps(Index first, Index last) noexcept {
  for (Index symbol = std::max<Index>(first, 0); symbol < last; ++symbol) {
    double* const steps = &credit_steps_[symbol * (order_ + 1)];
    double credit = 0;
    for (Index slot = 0; slot < order_; ++slot) {
      credit += std::exchange(steps[slot], 0);
      credits_[symbol * order_ + slot] += credit;
    }
    steps[order_] = 0;
  }
}

void DeadSlots::sum_posteriors(Index last, const SlotTable& table) noexcept {
  for (Index symbol = std::max<Index>(tallying_.symbol, 0); symbol < last; ++symbol) {
    double* const before = &posteriors_before_[symbol * (order_ + 1)];
    double sum = 0;
    for (Index slot = 0; slot < order_; ++slot) {
      before[slot + 1] = sum += table.posteriors()[place_at(symbol, slot)];
    }
  }
}

void DeadSlots::credit(PlacedPhotons tags, Index last) noexcept {
  const Index first = crediting_.symbol;
  sweep(crediting_, tags, last, Credit{this, tags.shape});
  add_credit_steps(first, last);
}

void DeadSlots::credit(Counts counts, Index symbol) noexcept {
  const Index first = crediting_.symbol;
  sweep(crediting_, counts, symbol, Credit{this});
  add_credit_steps(first, symbol + 1);
}

void DeadSlots::tally(PlacedPhotons tags, Index last, const SlotTable& table,
                      CellTallies& tallies) noexcept {
  sum_posteriors(last, table);
  sweep(tallying_, tags, last, Tally{this, &table, &tallies, slots_, tags.shape});
}

void DeadSlots::tally(Counts counts, Index symbol, const SlotTable& table,
                      CellTallies& tallies) noexcept {
  const Index observed = static_cast<Index>(counts.size()) / cells_->size;
  sum_posteriors(symbol + 1, table);
  sweep(tallying_, counts, symbol, Tally{this, &table, &tallies, observed});
}

}  // namespace beamtrack::detail
