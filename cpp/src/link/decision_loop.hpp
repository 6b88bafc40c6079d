#pragma once

#include "link/follower.hpp"
#include "link/slot_table.hpp"

namespace beamtrack::detail {

/// Fills a caller's buffers, symbol by symbol.
class Sink {
 public:
  Sink(const ReceiverOutput& output, const Ppm& ppm) noexcept;

  [[nodiscard]] Index room() const noexcept { return static_cast<Index>(capacity_ - produced_); }
  [[nodiscard]] std::size_t produced() const noexcept { return produced_; }

  /// Writes the soft values of `count` symbols of the table, and returns room for their decisions.
  Decision* take(const SlotTable& table, Index first, Index count, double pulse) noexcept;

 private:
  ReceiverOutput output_;
  std::size_t order_;
  std::size_t bits_;
  std::size_t capacity_;
  std::size_t produced_ = 0;
};

/// The receiver but for its input: the predicted beam weighs a turn of symbols, and their
/// decisions then correct the beam. Turns are counted in symbols, so calls do not affect them.
class DecisionLoop {
 public:
  DecisionLoop(const Cells& cells, const Beam& beam, const Ppm& ppm,
               const ReceiverOptions& options);

  [[nodiscard]] Index longest_turn() const noexcept { return follower_.longest_turn(); }
  /// The index in the stream of the turn's first symbol.
  [[nodiscard]] std::int64_t first_index() const noexcept { return first_index_; }
  [[nodiscard]] Index length() const noexcept { return length_; }
  /// How many of the turn's symbols have been reported.
  [[nodiscard]] Index done() const noexcept { return done_; }
  [[nodiscard]] const CellWeights& weights() const noexcept { return weights_; }
  [[nodiscard]] SlotTable& table() noexcept { return table_; }
  /// The turn's counts, weighed by their slots' posteriors.
  [[nodiscard]] Buffer<double>& pulse_counts() noexcept { return pulse_counts_; }
  [[nodiscard]] Track track() const noexcept { return follower_.track(static_cast<double>(done_)); }

  void count_photons(double photons) noexcept { exposure_.photons += photons; }
  /// Reports the next `count` symbols, which the table has decided, and of which each was watched
  /// for `slots`; 0 marks them invalid. Ends the turn if they complete it.
  void report(Index count, Index slots, Sink& sink) noexcept;
  /// Leaves out the symbols before `index`. None may have begun.
  void skip_to(std::int64_t index) noexcept;
  /// Takes effect once the turn's first `begun` symbols have been reported.
  void shift(Point by, double rms, Index begun) noexcept;
  void reset() noexcept;

 private:
  struct Shift {
    Point by;
    double rms = 0;
  };

  void end_turn() noexcept;
  void begin_turn() noexcept;

  const Cells* cells_;
  double log_order_;
  Follower follower_;
  CellWeights weights_;
  SlotTable table_;
  Buffer<double> pulse_counts_;

  std::int64_t first_index_ = 0;
  Index length_ = 0;
  Index done_ = 0;
  Track predicted_;  ///< For the turn's first symbol.
  Exposure exposure_;
  double evidence_ = 0;
  std::optional<Shift> shift_;
};

}  // namespace beamtrack::detail
