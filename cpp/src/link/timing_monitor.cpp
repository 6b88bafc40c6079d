#include "link/timing_monitor.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numeric>

namespace beamtrack::detail {

using SymbolSums = std::array<double, kernels::kMostSymbols>;

TimingMonitor::TimingMonitor(const Ppm& ppm, bool given)
    : order_(static_cast<Index>(ppm.order())),
      slots_(static_cast<Index>(ppm.slots())),
      given_(given),
      moments_((TimingTuning::kSpan + kernels::kMostSymbols + 1) * slots_),
      scores_(moments_.size()),
      steps_(slots_),
      leads_(slots_) {
  reset();
}

void TimingMonitor::reset() noexcept {
  least_lead_ = given_ ? TimingTuning::kLikely : 0;
  std::ranges::fill(leads_, least_lead_);
  slot_evidence_ = TimingTuning::kSplitLevel / 2;
  slots_hold_ = true;
  start_holds_ = given_;
  rest_ = 0;
  pass(0);
}

void TimingMonitor::doubt() noexcept {
  for (double& lead : leads_) lead = std::min(lead, TimingTuning::kLikely);
  least_lead_ = std::min(least_lead_, TimingTuning::kLikely);
  start_holds_ = false;
  rest_ = 0;
}

void TimingMonitor::pass(std::uint64_t symbols) noexcept {
  rest_ -= static_cast<Index>(std::min(symbols, static_cast<std::uint64_t>(rest_)));
  symbols_ = size_ = 0;
  best_sum_ = split_sum_ = split_squares_ = 0;
}

// Products of scores count pairs of photons. Those two slots apart are there by chance alone, and
// are taken from both the pairs in one slot and those in neighbours. Across guard slots, the pulses
// of two symbols would pair more at one gap than at the other, so pairs then wrap round within a
// symbol.
void TimingMonitor::add(const PlainScores& scores, const Block& block) noexcept {
  const double most = std::max(TimingTuning::kMostSplit, (block.split + 0.5) / 2);
  const double mean_weight = scores.total() > 0 ? block.squared_weights / scores.total() : 0;
  // What a pair counts for, by the slots between its photons. A table needs no branch.
  const std::array<double, 4> by_gap{0, 1, most - 1, 0};
  const auto worth = [&](Index gap) {
    return by_gap[std::min<std::size_t>(static_cast<std::size_t>(gap), 3)];
  };
  const bool wraps = slots_ > order_;
  const Index period = slots_ + (wraps ? 2 : 0);
  SymbolSums best{};
  SymbolSums excess{};
  // Each symbol's last two slots, its first two, and any other.
  std::array<SymbolSums, 5> ends{};
  std::array<Index, 2> times{};
  std::array<double, 2> earlier{};
  for (Index i = 0; i < scores.size(); ++i) {
    const Index symbol = symbol_at(scores.place(i));
    const Index slot = slot_at(scores.place(i));
    const Index time = symbol * period + slot;
    const double own = scores.score(i);
    moments_[size_ + i] = {static_cast<std::int32_t>((symbols_ + symbol) * slots_ + slot),
                           static_cast<std::int32_t>(slot)};
    scores_[size_ + i] = own;
    const auto at = static_cast<std::size_t>(symbol);
    best[at] = std::max(best[at], own);
    excess[at] += own * (worth(time - times[0]) * earlier[0] + worth(time - times[1]) * earlier[1] -
                         most * (own - mean_weight));
    const Index wrapped = slot + 2 - static_cast<Index>(slot + 2 >= slots_) * slots_;
    ends[static_cast<std::size_t>(std::min<Index>(wrapped, 4))][at] = own;
    times = {time, times[0]};
    earlier = {own, earlier[0]};
  }
  size_ += scores.size();
  best_sum_ += std::reduce(best.begin(), best.end());
  if (slots_ >= TimingTuning::kFewestSlots) {
    for (std::size_t i = 0; wraps && i < excess.size(); ++i) {
      excess[i] +=
          ends[1][i] * ends[2][i] + by_gap[2] * (ends[0][i] * ends[2][i] + ends[1][i] * ends[3][i]);
    }
    split_sum_ += std::reduce(excess.begin(), excess.end());
    split_squares_ += std::transform_reduce(excess.begin(), excess.end(), excess.begin(), 0.0);
  }
  symbols_ += block.symbols;
  if (symbols_ < TimingTuning::kSpan) return;
  const double earned = judge_slots();
  judge_start(block.beam_locked);
  pass(0);
  if (least_lead_ < TimingTuning::kCap) return;
  const Index whole = given_ ? TimingTuning::kGivenRest : TimingTuning::kRecoveredRest;
  rest_ = static_cast<Index>(earned * static_cast<double>(whole));
}

double TimingMonitor::judge_slots() noexcept {
  if (!(split_squares_ > 0)) return 1;
  // The log-likelihood ratio of a mean of −1 standard deviation to one of +1.
  const double deviations = split_sum_ / std::sqrt(split_squares_);
  slot_evidence_ += 2 * ((slots_hold_ ? TimingTuning::kSplitAllowance : 0) - deviations);
  slot_evidence_ = std::clamp(slot_evidence_, -TimingTuning::kSplitCap, TimingTuning::kSplitCap);
  if (std::abs(slot_evidence_) >= TimingTuning::kSplitLevel) slots_hold_ = slot_evidence_ > 0;
  if (slot_evidence_ < TimingTuning::kSplitCap) return 0;
  return std::clamp(
      (-deviations - TimingTuning::kWhole) / (TimingTuning::kClearlyWhole - TimingTuning::kWhole),
      0.0, 1.0);
}

// A start's likelihood is the product, over the symbols, of the odds in a window of `order_` slots.
// As the window slides over the span, it changes only where a slot with photons enters or leaves.
void TimingMonitor::compare_starts() noexcept {
  Moment* const moments = moments_.data();
  double* const odds = scores_.data();
  odds[size_] = 0;
  kernels_->link->rough_odds(odds, size_ + 1, best_sum_ / static_cast<double>(symbols_),
                             TimingTuning::kMostAbove);
  const double empty = odds[size_];
  const auto order = static_cast<double>(order_);
  double window = std::exp(-TimingTuning::kMostBelow) / order + order * empty;
  // The span wraps round, so that every start sees the same slots.
  Index entering = 0;
  for (; entering < size_ && moments[entering].time < order_; ++entering) {
    window += odds[entering] - empty;
    odds[size_ + entering] = odds[entering];
    moments[size_ + entering] = moments[entering];
    moments[size_ + entering].time += static_cast<std::int32_t>(symbols_ * slots_);
  }
  moments[size_ + entering].time = std::numeric_limits<std::int32_t>::max();

  double* const steps = steps_.data();
  std::ranges::fill(steps_, 1);
  Index leaving = 0;
  for (Index change = 0; change < 2 * size_; ++change) {
    // Arithmetic, as a branch here could not be predicted.
    const auto enters =
        static_cast<Index>(moments[entering].time - order_ <= moments[leaving].time);
    const Index i = leaving + enters * (entering - leaving);
    const Index start = moments[i].slot - enters * order_;
    const double before = window;
    window += static_cast<double>(2 * enters - 1) * (odds[i] - empty);
    steps[start + (start < 0 ? slots_ : 0)] *= window / before;
    entering += enters;
    leaving += 1 - enters;
  }
  kernels_->link->rough_log(steps, slots_);
}

void TimingMonitor::judge_start(bool beam_locked) noexcept {
  compare_starts();
  const bool believed = given_ || start_holds_;
  const double kept = 1 - 1 / (TimingTuning::kSpansASlot * static_cast<double>(order_));
  least_lead_ = TimingTuning::kCap;
  double log_ratio = 0;
  for (Index start = 1; start < slots_; ++start) {
    log_ratio -= steps_[start - 1];
    double evidence = log_ratio;
    if ((evidence > 0) == believed) evidence *= TimingTuning::kInertia;
    if (believed && evidence < 0) evidence = std::min(evidence + TimingTuning::kSpill, 0.0);
    double& lead = leads_[start];
    const double most = beam_locked ? TimingTuning::kCap : std::max(lead, TimingTuning::kLikely);
    lead = std::min(evidence + (believed ? lead + TimingTuning::kAllowance : lead * kept), most);
    if (lead < least_lead_) {
      least_lead_ = lead;
      rival_ = start;
    }
    lead = std::max(lead, -TimingTuning::kCap);
  }
  start_holds_ = least_lead_ >= (start_holds_ ? TimingTuning::kLoss : TimingTuning::kLock);
}

}  // namespace beamtrack::detail
