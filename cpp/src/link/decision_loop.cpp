#include "link/decision_loop.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace beamtrack::detail {

DecisionLoop::DecisionLoop(const Cells& cells, const Beam& beam, const Ppm& ppm,
                           const ReceiverOptions& options)
    : cells_(&cells),
      log_order_(std::log(static_cast<double>(ppm.order()))),
      slots_(static_cast<double>(ppm.slots())),
      tracked_cells_(without_dead_time(cells)),
      tracking_(*tracked_cells_, beam, options.step_rms, kernels::kMostSymbols),
      background_(cells, cells.spot_of(beam).background),
      survey_(cells, beam),
      weights_(cells),
      table_(cells, ppm, options.seed),
      tallies_(cells),
      earlier_tallies_(cells),
      live_gain_(cells.dead_time.size()),
      live_fixed_(live_gain_.size()) {
  if (cells.has_dead_time()) dead_.emplace(cells, ppm, kernels::kMostSymbols);
}

void DecisionLoop::decide(PlacedPhotons tags, Index last) noexcept {
  if (!dead_ && tags.are_all) {
    return table_.decide_tags(done_, last, tags.photons, tags.shape != nullptr);
  }
  table_.decide_tags(done_, last);
  if (!dead_) return;
  DeadSlots& dead = *dead_;
  dead.credit(tags, last);
  amend(last, dead.credits());
  dead.tally(tags, last, table_, tallies_);
}

void DecisionLoop::preview(PlacedPhotons tags) noexcept {
  if (!dead_) return;
  const double credit = sums_.credit;
  decide(tags, done_ + 1);
  sums_.credit = credit;
}

bool DecisionLoop::decide(Counts symbol) noexcept {
  const std::optional<double> photons = table_.decide_counts(done_, symbol, weights_);
  if (dead_) {
    DeadSlots& dead = *dead_;
    if (!photons) symbol = symbol.subspan(0, 0);
    dead.credit(symbol, done_);
    if (photons) amend(done_ + 1, dead.credits());
    dead.tally(symbol, done_, table_, tallies_);
  }
  if (!photons) return false;
  table_.tally(done_, symbol, tallies_);
  count_photons(*photons);
  return true;
}

void DecisionLoop::amend(Index last, const double* credits) noexcept {
  std::array<double, kernels::kMostSymbols> before{};
  for (Index i = done_; i < last; ++i) before[static_cast<std::size_t>(i)] = table_.total(i);
  table_.amend(done_, last, credits);
  for (Index i = done_; i < last; ++i)
    sums_.credit += table_.total(i) - before[static_cast<std::size_t>(i)];
}

Track DecisionLoop::track(const BlockTiming& timing) const noexcept {
  Track track = tracking_.track(static_cast<double>(earlier_.symbols + done_));
  track.background = background_.total();
  if (track.locked && !timing.locked) {
    track.locked = false;
    track.status = Status::NoTiming;
  }
  return track;
}

void DecisionLoop::report(Index count, Index slots, const BlockTiming& timing,
                          OutputCursor& cursor) noexcept {
  Decision* const out = cursor.next();
  const Track beam = predicted_;
  const bool valid = slots > 0;
  const Status blind = valid ? Status::Empty : Status::Invalid;
  const double pulse = weights_.pulse();
  // Summed in order, so that the split into calls cannot change the rounding.
  double score = sums_.score;
  double best = sums_.best;
  double purity = sums_.purity;
  double presence = presence_;
  // At first the log-odds against the beam.
  SlotTable::Confidences confidence{};
  for (Index i = 0; i < count; ++i) {
    const Index symbol = done_ + i;
    const std::int64_t index = first_index_ + symbol;
    const SlotTable::Verdict verdict = table_.verdict(symbol, index);
    const auto time = static_cast<double>(symbol);
    out[i] = {.index = index,
              .x = beam.x + time * beam.velocity.x,
              .y = beam.y + time * beam.velocity.y,
              .signal = beam.signal,
              .background = beam.background,
              .symbol = verdict.symbol,
              .locked = beam.locked,
              .status = verdict.blind ? blind : beam.status,
              .tick = static_cast<std::int64_t>(timing.starts[symbol] + timing.origin),
              .clock_offset = timing.offset};
    score += verdict.total - log_order_;
    best += verdict.best;
    purity += verdict.best * verdict.purity;
    const double log_odds = presence + (verdict.total - log_order_ - pulse);
    presence = std::clamp(log_odds, -DecisionTuning::kMostPresence, DecisionTuning::kMostPresence);
    confidence[static_cast<std::size_t>(symbol)] =
        -std::max(log_odds, -DecisionTuning::kMostPresence);
  }
  if (cursor.soft()) {
    kernels::active().exp(confidence.data(), done_ + count);
    const double most = timing.likely ? 1 : 0;
    for (double& each : confidence) each = most / (1 + each);
    cursor.write_soft(table_, done_, done_ + count, pulse, confidence);
  }
  cursor.advance(count);
  if (valid) {
    presence_ = presence;
    sums_.score = score;
    sums_.best = best;
    sums_.purity = purity;
    sums_.pulses += static_cast<double>(count);
    sums_.slots += static_cast<double>(count * slots);
  }
  done_ += count;
}

// Given each cell's total in a symbol, steady light of any pattern falls evenly over the slots. The
// likelihood ratio to that has a mean of 1 under all such light, which makes it robust.
Measurement DecisionLoop::measure(const Sums& sums) noexcept {
  const double purity = sums.best > 0 ? sums.purity / sums.best : 1;
  const Exposure exposure{static_cast<double>(earlier_.symbols + done_), sums.pulses,
                          sums.pulses * purity};
  if (exposure.pulses == 0)
    return {.exposure = exposure, .noise = {}, .window = {}, .evidence = {}};
  const double slots = sums.slots / exposure.pulses;
  const double steady =
      weights_.spread_score(tallies_.total, slots) + sums.photons * kernels::kWeightStep / slots;
  const double plain = plain_evidence(sums);
  const double robust = sums.score - sums.credit - steady;
  return {
      .exposure = exposure,
      .noise = live_noise(exposure.pulses),
      .counts = tallies_.pulse.data(),
      .window = weights_.window(),
      .evidence = {plain, dead_ && !tracking_.searching() ? robust_under_dead_time(plain, robust)
                                                          : robust},
      .survey = tracking_.searching() ? survey_.take(tallies_, exposure, weights_) : nullptr};
}

// Dead time spreads a cell's photons more evenly still, so `without_credit` stays safe, but is
// weak. A second ratio keeps the credit, and is to the steady light that fits each bright cell
// best. Its mean is then at most 1 too (Wasserman, Ramdas and Balakrishnan, PNAS 117, 2020), as is
// a mixture's.
double DecisionLoop::robust_under_dead_time(double plain, double without_credit) const noexcept {
  const Noise noise = background_.noise();
  double fitted = plain - sums_.photons * kernels::kWeightStep;
  weights_.window().each_run(*cells_, [&](Index first, Index count) {
    for (Index cell = first; cell < first + count; ++cell) {
      const double pulse = dead_->pulse(cell);
      if (pulse == 0) continue;
      const double live =
          std::max(sums_.slots - tallies_.dead[cell], kLeastLiveShare * sums_.slots);
      const double counts = tallies_.total[cell];
      const double dark = std::max(cells_->gain[cell] * noise.background + noise.fixed[cell],
                                   pulse / weights_.contrasts()[cell]);
      const double level = pulse > DecisionTuning::kSaturatingPulse
                               ? counts / live
                               : dark + pulse * sums_.pulses / sums_.slots;
      fitted -= (counts > 0 ? counts * std::log(level / dark) : 0) - (level - dark) * live;
    }
  });
  const double share = DecisionTuning::kDeadTimeTestShare;
  const double larger = std::max(fitted, without_credit);
  return larger + std::log(share * std::exp(fitted - larger) +
                           (1 - share) * std::exp(without_credit - larger));
}

Noise DecisionLoop::live_noise(double pulses) noexcept {
  const Noise noise = background_.noise();
  if (!dead_) return noise;
  weights_.window().each_run(*cells_, [&](Index first, Index count) {
    for (Index cell = first; cell < first + count; ++cell) {
      const double live = tallies_.live_share(cell, pulses);
      live_gain_[cell] = live * cells_->gain[cell];
      live_fixed_[cell] = live * noise.fixed[cell];
    }
  });
  return {noise.background, live_fixed_.data(), live_gain_.data()};
}

double DecisionLoop::squared_weights() const noexcept {
  double sum = 0;
  weights_.window().each_run(*cells_, [&](Index first, Index count) {
    for (Index cell = first; cell < first + count; ++cell) {
      sum += tallies_.total[cell] * weights_.values()[cell] * weights_.values()[cell];
    }
  });
  return sum;
}

TimingMonitor::Block DecisionLoop::end_block(bool last) noexcept {
  const Sums block = sums_ - earlier_.sums;
  TimingMonitor::Block seen;
  if (table_.plain_scores() != nullptr && block.slots == static_cast<double>(done_) * slots_) {
    seen = {.symbols = done_, .squared_weights = squared_weights() - earlier_.squared_weights};
  }
  if (tracking_.locked()) pace_ = {};
  if (tracking_.searching() && pace_.shows_pulses(plain_evidence(block))) {
    drop_earlier();
    end_measurement(block);
  } else if (last || shift_ || earlier_.symbols + done_ >= planned_) {
    end_measurement(sums_);
  } else {
    earlier_ = {earlier_.symbols + done_, sums_};
  }
  first_index_ += done_;
  seen.beam_locked = tracking_.locked();
  return seen;
}

// A beam that has only just come would seem fainter for them.
void DecisionLoop::drop_earlier() noexcept {
  if (earlier_.symbols == 0) return;
  tallies_ -= earlier_tallies_;
  background_.collect(earlier_tallies_, Window::whole(*cells_), false);
  tracking_.coast(static_cast<double>(std::exchange(earlier_.symbols, 0)));
}

void DecisionLoop::end_measurement(const Sums& sums) noexcept {
  const bool searched = tracking_.searching();
  tracking_.update(measure(sums));
  // With no beam in sight, the likeliest slot is only the one with the most noise.
  const bool has_pulses = !searched || !tracking_.searching();
  background_.collect(tallies_, weights_.window(), has_pulses);
  const bool changed = background_.advance(
      tallies_, sums_.pulses, sums_.slots - (has_pulses ? sums.pulses : 0), sums_.photons);
  survey_is_current_ = !changed && !has_pulses;
  if (shift_) tracking_.shift(shift_->by, shift_->rms);
  earlier_ = {};
}

// Short measurements follow the beam more closely, but take more time for each symbol.
Index DecisionLoop::measurement_length() const noexcept {
  using kernels::kGroupSymbols;
  constexpr Index kBlock = kernels::kMostSymbols;
  Index length = kBlock;
  if (!tracking_.searching()) {
    const Window& window = weights_.window();
    const Index cells = std::max(window.x.count * window.y.count, DecisionTuning::kFewestCells);
    const double affordable = static_cast<double>(DecisionTuning::kPhotonsACell * cells) *
                              sums_.pulses / (sums_.photons + 1);
    if (affordable < static_cast<double>(length - 1)) {
      length = round_up(static_cast<Index>(affordable) + 1, kGroupSymbols);
    }
    // Lock comes only at a block's end, so blocks do not grow before it.
    if (!tracking_.locked())
      length = std::min(length, std::max(round_up(static_cast<Index>(sums_.pulses), kGroupSymbols),
                                         kGroupSymbols));
  } else {
    const double photons =
        sums_.photons * static_cast<double>(kBlock) / std::max(sums_.pulses, 1.0);
    const Index most = std::max<Index>(static_cast<Index>(tracking_.longest_survey()) / kBlock, 1);
    length *= std::min(pace_.blocks_a_look(cells_->size, photons), most);
  }
  const double most_blur =
      tracking_.searching() ? DecisionTuning::kMostSearchBlur : DecisionTuning::kMostBlur;
  const double shortest =
      std::max(DecisionTuning::kFewestPhotons / tracking_.filter().signal(), 1.0);
  while (static_cast<double>(length) > shortest &&
         tracking_.filter().blur(static_cast<double>(length)) > most_blur) {
    length -= length > kBlock ? kBlock : std::min(kGroupSymbols, length / 2);
  }
  return length;
}

void DecisionLoop::begin_block(bool watched, const BlockTiming& timing) noexcept {
  if (earlier_.symbols == 0) {
    begin_measurement();
  } else {
    if (watched) earlier_.squared_weights = squared_weights();
    earlier_tallies_ = tallies_;
  }
  if (dead_ && tracking_.searching()) dead_->begin({}, {});
  length_ = std::min(planned_, kernels::kMostSymbols);
  table_.begin(done_, watched);
  done_ = 0;
  predicted_ = track(timing);
  if (predicted_.locked) tracking_.vouch();
  shift_.reset();
}

void DecisionLoop::begin_measurement() noexcept {
  planned_ = measurement_length();
  const Noise noise = background_.noise();
  if (!tracking_.searching()) {
    const BeamTemplate& beam = tracking_.predict(static_cast<double>(planned_), noise.background);
    // Cells outside the window have gone on gathering.
    if (!(beam.window() == weights_.window())) background_.collect(tallies_, beam.window(), true);
    weights_.set(beam.job(noise), beam.window());
    if (dead_) dead_->begin(beam.job(noise), beam.window());
  } else if (!survey_is_current_) {
    background_.collect(tallies_, Window::whole(*cells_), true);
    survey_.weigh(tracking_.predict(1, noise.background), noise, weights_);
  }
  sums_ = {};
}

void DecisionLoop::shift(Point by, double rms, Index begun) noexcept {
  const Shift before = shift_.value_or(Shift{});
  shift_ = {{before.by.x + by.x, before.by.y + by.y}, std::hypot(before.rms, rms)};
  length_ = begun;
}

void DecisionLoop::skip(std::int64_t symbols) noexcept {
  tracking_.lose();
  tracking_.coast(static_cast<double>(symbols));
  jump_to(first_index_ + symbols);
}

void DecisionLoop::rewind(std::int64_t symbols) noexcept {
  tracking_.rewind();
  jump_to(first_index_ - symbols);
}

void DecisionLoop::reset() noexcept {
  tracking_.reset();
  background_.collect(tallies_, Window::whole(*cells_), true);
  background_.reset();
  jump_to(0);
}

void DecisionLoop::jump_to(std::int64_t index) noexcept {
  if (dead_) dead_->clear();
  first_index_ = index;
  pace_ = {};
  sums_ = {};
  earlier_ = {};
  done_ = 0;
  presence_ = 0;
  survey_is_current_ = false;
}

}  // namespace beamtrack::detail
