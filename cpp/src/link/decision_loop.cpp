#include "link/decision_loop.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace beamtrack::detail {

Sink::Sink(const ReceiverOutput& output, const Ppm& ppm) noexcept
    : output_(output), order_(ppm.order()), bits_(ppm.bits()), capacity_(output.decisions.size()) {
  if (!output.slot_log_likelihoods.empty()) {
    capacity_ = std::min(capacity_, output.slot_log_likelihoods.size() / order_);
  }
  if (!output.bit_llrs.empty()) capacity_ = std::min(capacity_, output.bit_llrs.size() / bits_);
}

Decision* Sink::take(const SlotTable& table, Index first, Index count, double pulse) noexcept {
  const std::size_t start = std::exchange(produced_, produced_ + static_cast<std::size_t>(count));
  for (std::size_t i = start; i < produced_ && !output_.slot_log_likelihoods.empty(); ++i) {
    table.write_log_likelihoods(first + static_cast<Index>(i - start), pulse,
                                output_.slot_log_likelihoods.subspan(i * order_, order_));
  }
  for (std::size_t i = start; i < produced_ && !output_.bit_llrs.empty(); ++i) {
    table.write_bit_llrs(first + static_cast<Index>(i - start),
                         output_.bit_llrs.subspan(i * bits_, bits_));
  }
  return output_.decisions.data() + start;
}

DecisionLoop::DecisionLoop(const Cells& cells, const Beam& beam, const Ppm& ppm,
                           const ReceiverOptions& options)
    : cells_(&cells),
      log_order_(std::log(static_cast<double>(ppm.order()))),
      follower_(cells, beam, options.step_rms, Follower::Input::Symbols),
      weights_(cells),
      table_(cells, ppm, follower_.longest_turn(), options.seed),
      pulse_counts_(cells.size) {
  begin_turn();
}

void DecisionLoop::report(Index count, Index slots, Sink& sink) noexcept {
  Decision* out = sink.take(table_, done_, count, weights_.pulse());
  const Track beam = predicted_;
  const bool valid = slots > 0;
  const Status blind = valid ? Status::Empty : Status::Invalid;
  const double handicap = weights_.pulse() + log_order_;
  // Summed in order, so that the split into calls cannot change the rounding.
  double evidence = evidence_;
  double purity = exposure_.purity;
  const Index last = done_ + count;
  for (Index symbol = done_; symbol < last; ++symbol) {
    const std::int64_t index = first_index_ + symbol;
    const SlotTable::Verdict verdict = table_.verdict(symbol, index);
    const auto time = static_cast<double>(symbol);
    *out++ = {.index = index,
              .x = beam.x + time * beam.velocity.x,
              .y = beam.y + time * beam.velocity.y,
              .signal = beam.signal,
              .background = beam.background,
              .symbol = verdict.symbol,
              .locked = beam.locked,
              .status = verdict.blind ? blind : beam.status};
    evidence += verdict.total - handicap;
    purity += verdict.purity;
  }
  if (valid) {
    evidence_ = evidence;
    exposure_.purity = purity;
    exposure_.pulses += static_cast<double>(count);
    exposure_.slots += static_cast<double>(count * slots);
  }
  done_ = last;
  if (done_ < length_) return;
  end_turn();
  begin_turn();
}

void DecisionLoop::end_turn() noexcept {
  exposure_.time = static_cast<double>(done_);
  follower_.observe(pulse_counts_, exposure_, evidence_);
  first_index_ += done_;
  if (shift_) follower_.shift(shift_->by, shift_->rms);
}

void DecisionLoop::begin_turn() noexcept {
  weights_.set(follower_.expect());
  // Only the window is read, so what other cells gather need not be cleared.
  weights_.window().each_run(
      *cells_, [&](Index first, Index count) { std::fill_n(&pulse_counts_[first], count, 0.0); });
  table_.clear_steps();
  predicted_ = follower_.track(0);
  length_ = follower_.turn();
  done_ = 0;
  exposure_ = {};
  evidence_ = 0;
  shift_.reset();
}

void DecisionLoop::skip_to(std::int64_t index) noexcept {
  end_turn();
  follower_.lose();
  follower_.coast(static_cast<double>(index - first_index_));
  first_index_ = index;
  begin_turn();
}

void DecisionLoop::shift(Point by, double rms, Index begun) noexcept {
  const Shift before = shift_.value_or(Shift{});
  shift_ = {{before.by.x + by.x, before.by.y + by.y}, std::hypot(before.rms, rms)};
  length_ = begun;
  if (done_ < length_) return;
  end_turn();
  begin_turn();
}

void DecisionLoop::reset() noexcept {
  follower_.reset();
  first_index_ = 0;
  begin_turn();
}

}  // namespace beamtrack::detail
