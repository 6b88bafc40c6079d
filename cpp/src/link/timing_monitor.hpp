#pragma once

#include <cstdint>

#include "beamtrack/receiver.hpp"
#include "link/plain_scores.hpp"

namespace beamtrack::detail {

/// Evidence is in nats.
struct TimingTuning {
  /// In symbols: evidence is taken in spans of at least this many.
  static constexpr Index kSpan = 32;
  /// The lead of the symbols' start over every other start: it is believed at `kLock`, and until
  /// `kLoss`. It is good enough for soft values from `kLikely`, to which an outage cuts it.
  static constexpr double kLock = 14;
  static constexpr double kCap = 20;
  static constexpr double kLoss = -3;
  static constexpr double kLikely = 7;
  /// A start that leads the present one by this much is the better.
  static constexpr double kBetter = 6;
  /// Some data fits several starts equally, and noise must not choose among them. So evidence
  /// against a change of belief counts this many times. Also, in each span, a believed start gains
  /// `kAllowance`, and any other's lead fades, over so many spans for each slot of the order.
  static constexpr double kInertia = 2;
  static constexpr double kAllowance = 0.25;
  static constexpr double kSpansASlot = 4;
  /// Jitter spills a pulse into a guard slot. So much of a span's evidence is put down to that.
  static constexpr double kSpill = 1;
  /// About a span's typical pulse: a slot's log-likelihood counts up to this much above, and a
  /// symbol's down to this much and ln(order) below, so that no one symbol decides.
  static constexpr double kMostAbove = 2;
  static constexpr double kMostBelow = 2;

  /// Pairs of a pulse's photons in neighbouring slots, over those in one slot. It is a half when
  /// slots are cut in the middle. This is at 0.3 slot, or at a jitter of a third of one.
  static constexpr double kMostSplit = 0.36;
  /// The evidence for that: it is lost at minus `kSplitLevel`, and regained at plus.
  static constexpr double kSplitLevel = 4;
  static constexpr double kSplitCap = 8;
  /// In standard deviations a span: what keeps faint pulses from refuting their slots by chance.
  static constexpr double kSplitAllowance = 0.5;
  /// Shorter symbols have no slot that is not a neighbour of the pulse's.
  static constexpr Index kFewestSlots = 4;

  /// In symbols: the pause after a span that leaves the start's lead at its cap. It is earned in
  /// proportion, as the span's pulses go from whole to clearly whole, in standard deviations.
  static constexpr double kWhole = 2;
  static constexpr double kClearlyWhole = 3.5;
  static constexpr Index kGivenRest = 384;
  static constexpr Index kRecoveredRest = 32;
};

/// Tests whether the slots and the symbols begin where the pulses say. Slots are wrong if they
/// split pulses in two. Symbols are wrong if another start explains the pulses better: one in each
/// symbol, and none in its guard slots.
class TimingMonitor {
 public:
  /// Timing that is `given` is believed until it is refuted. Other timing must be proved.
  TimingMonitor(const Ppm& ppm, bool given);

  struct Block {
    Index symbols = 0;
    double squared_weights = 0;  ///< Summed over its photons.
    bool beam_locked = false;    ///< If not, the scores cannot prove a start.
    double split = 0;            ///< That of the pulse's shape, if it is known.
  };

  /// Whether it wants the coming block.
  [[nodiscard]] bool watching() const noexcept { return rest_ <= 0; }
  void add(const PlainScores& scores, const Block& block) noexcept;
  /// Lets symbols go by unseen.
  void pass(std::uint64_t symbols) noexcept;

  [[nodiscard]] bool locked() const noexcept { return slots_hold_ && start_holds_; }
  [[nodiscard]] bool likely() const noexcept {
    return slots_hold_ && (start_holds_ || least_lead_ >= TimingTuning::kLikely);
  }
  /// How many slots later the symbols seem to begin, or 0.
  [[nodiscard]] Index better_start() const noexcept {
    return least_lead_ < -TimingTuning::kBetter ? rival_ : 0;
  }

  /// Asks for the start to be proved again.
  void doubt() noexcept;
  void reset() noexcept;

 private:
  struct Moment {
    std::int32_t time;  ///< In slots, from the span's start.
    std::int32_t slot;  ///< In its symbol.
  };

  /// Returns the share of a pause that the span earns.
  double judge_slots() noexcept;
  /// Finds each start's log-likelihood over that of the one before.
  void compare_starts() noexcept;
  void judge_start(bool beam_locked) noexcept;

  const kernels::Kernels* kernels_ = &kernels::active();
  Index order_;
  Index slots_;
  bool given_;
  // The span's slots that hold photons, in order of time, with room to repeat the first symbol's.
  Buffer<Moment> moments_;
  Buffer<double> scores_;
  Index size_ = 0;
  Buffer<double> steps_;
  Buffer<double> leads_;  ///< Of the present start, over that so many slots later.

  Index symbols_ = 0;    ///< In the span.
  double best_sum_ = 0;  ///< Of each symbol's highest score.
  double split_sum_ = 0;
  double split_squares_ = 0;
  double slot_evidence_ = 0;
  double least_lead_ = 0;
  Index rival_ = 0;
  Index rest_ = 0;
  bool slots_hold_ = true;
  bool start_holds_ = false;
};

}  // namespace beamtrack::detail
