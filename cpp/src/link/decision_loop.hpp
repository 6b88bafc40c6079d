#pragma once

#include "link/background_map.hpp"
#include "link/dead_slots.hpp"
#include "link/output_cursor.hpp"
#include "link/search_pace.hpp"
#include "link/survey.hpp"
#include "link/timing_monitor.hpp"
#include "tracking/tracking_loop.hpp"

namespace beamtrack::detail {

struct DecisionTuning {
  /// Relative to the beam's variance: the most that a block's length may add to the
  /// position's squared error. It costs about as large a share of symbol errors.
  static constexpr double kMostBlur = 0.027;
  /// A search only has to see the beam, which may blur by a sigma.
  static constexpr double kMostSearchBlur = 1;
  /// Ending a block costs as much as this many photons for each cell of the beam's window, which
  /// counts as at least this many cells. Blocks are no longer than it takes to pay for that.
  static constexpr Index kPhotonsACell = 8;
  static constexpr Index kFewestCells = 64;
  /// A block with fewer of the beam's photons says too little to be worth ending for its blur.
  static constexpr double kFewestPhotons = 4;
  /// In photons: dead time makes a cell with a larger pulse count otherwise than in steady light.
  static constexpr double kSaturatingPulse = 0.25;
  /// Of the test that uses dead time, in the mixture with the one that does not.
  static constexpr double kDeadTimeTestShare = 0.2;
  /// In nats: the log-odds that a beam is there stay within this, so that a few symbols turn them.
  static constexpr double kMostPresence = 14;
};

/// The receiver but for its input: the predicted beam weighs a block of symbols, and their
/// decisions are a measurement that corrects the beam. In a search, one measurement may take
/// several blocks. Blocks are counted in symbols, so calls do not affect them.
class DecisionLoop {
 public:
  DecisionLoop(const Cells& cells, const Beam& beam, const Ppm& ppm,
               const ReceiverOptions& options);

  /// The index in the stream of the block's first symbol.
  [[nodiscard]] std::int64_t first_index() const noexcept { return first_index_; }
  [[nodiscard]] Index length() const noexcept { return length_; }
  /// How many of the block's symbols have been reported.
  [[nodiscard]] Index done() const noexcept { return done_; }
  [[nodiscard]] const CellWeights& weights() const noexcept { return weights_; }
  [[nodiscard]] const BackgroundMap& background() const noexcept { return background_; }
  [[nodiscard]] SlotTable& table() noexcept { return table_; }
  [[nodiscard]] CellTallies& tallies() noexcept { return tallies_; }
  [[nodiscard]] bool beam_locked() const noexcept { return tracking_.locked(); }
  [[nodiscard]] bool is_first_beam() const noexcept { return tracking_.is_first_beam(); }
  [[nodiscard]] Track track(const BlockTiming& timing) const noexcept;

  /// Decides the symbols from the next to before `last`, whose photons these are.
  void decide(PlacedPhotons tags, Index last) noexcept;
  /// Takes in the dead times of photons of the next symbol that cannot be kept until it is decided.
  void preview(PlacedPhotons tags) noexcept;
  /// Decides and tallies the next symbol from its frames. False if they are invalid.
  bool decide(Counts symbol) noexcept;
  void count_photons(double photons) noexcept { sums_.photons += photons; }
  /// Reports the next `count` symbols, which the table has decided, and of which each was observed
  /// for `slots`; 0 marks them invalid.
  void report(Index count, Index slots, const BlockTiming& timing, OutputCursor& cursor) noexcept;
  /// Cuts the block short after its first `begun` symbols, and takes effect at its end.
  void shift(Point by, double rms, Index begun) noexcept;

  /// Ends the block with the symbols that have been reported. No other may have begun. Unless it is
  /// the `last` before a jump, its measurement may go on.
  TimingMonitor::Block end_block(bool last) noexcept;
  // After a last block:
  void skip(std::int64_t symbols) noexcept;
  void rewind(std::int64_t symbols) noexcept;
  void reset() noexcept;
  /// A block that is `watched` gets plain scores.
  void begin_block(bool watched, const BlockTiming& timing) noexcept;

 private:
  struct Shift {
    Point by;
    double rms = 0;
  };
  /// Over the measurement's valid symbols.
  struct Sums {
    double pulses = 0;
    double slots = 0;
    double photons = 0;
    double score = 0;   ///< Of ln mean exp(score), over the slots that may hold the pulse.
    double credit = 0;  ///< The part of that which is due to dead time.
    /// Of the best score, and of that times the purity: symbols say as much as they have photons.
    double best = 0;
    double purity = 0;

    Sums operator-(const Sums& less) const noexcept {
      return {pulses - less.pulses, slots - less.slots, photons - less.photons, score - less.score,
              credit - less.credit, best - less.best,   purity - less.purity};
    }
  };

  /// What the measurement's blocks before this one had.
  struct Earlier {
    Index symbols = 0;
    Sums sums;
    double squared_weights = 0;  ///< Only if this block is watched.
  };

  void begin_measurement() noexcept;
  /// Takes the earlier blocks out of a search's measurement, which then has just the latest.
  void drop_earlier() noexcept;
  [[nodiscard]] Measurement measure(const Sums& sums) noexcept;
  void end_measurement(const Sums& sums) noexcept;
  [[nodiscard]] double plain_evidence(const Sums& sums) const noexcept {
    return sums.score - sums.pulses * weights_.pulse();
  }
  [[nodiscard]] double robust_under_dead_time(double plain, double without_credit) const noexcept;
  [[nodiscard]] Noise live_noise(double pulses) noexcept;
  void amend(Index last, const double* credits) noexcept;
  [[nodiscard]] Index measurement_length() const noexcept;
  [[nodiscard]] double squared_weights() const noexcept;
  void jump_to(std::int64_t index) noexcept;

  const Cells* cells_;
  double log_order_;
  double slots_;
  /// Tracking gets each cell's live time with its counts, so its own cells have no dead time.
  std::shared_ptr<const Cells> tracked_cells_;
  TrackingLoop tracking_;
  BackgroundMap background_;
  Survey survey_;
  CellWeights weights_;
  SlotTable table_;
  CellTallies tallies_;
  CellTallies earlier_tallies_;
  std::optional<DeadSlots> dead_;
  Buffer<double> live_gain_;
  Buffer<double> live_fixed_;

  std::int64_t first_index_ = 0;
  Index length_ = 0;
  Index done_ = 0;
  Track predicted_;    ///< For the block's first symbol.
  Index planned_ = 0;  ///< The measurement's length.
  Sums sums_;
  Earlier earlier_;
  SearchPace pace_;
  double presence_ = 0;  ///< The log-odds that the weights' beam is there.
  bool survey_is_current_ = false;
  std::optional<Shift> shift_;
};

}  // namespace beamtrack::detail
