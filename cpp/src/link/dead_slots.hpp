#pragma once

#include "link/pulse_shape.hpp"
#include "link/slot_table.hpp"

namespace beamtrack::detail {

/// Time tags, in order.
struct PlacedPhotons {
  Photons photons;
  bool are_all = true;  ///< Of their symbols'.
  bool have_phases = false;
  PulseShape* shape = nullptr;  ///< Null for a pulse that fills its slot evenly.
};

/// Follows which cells are dead in which slots. A pulse that is not seen counts against a slot only
/// for the time that the cell was live, so each dead time adds to the scores of the slots under it.
/// It also shortens the exposures from which the signal and the background are learned.
///
/// Each run of symbols is first credited, then decided again, and then tallied.
class DeadSlots {
 public:
  DeadSlots(const Cells& cells, const Ppm& ppm, Index symbols);

  /// Begins on the table's next symbols, with a beam in these cells. An empty window is no beam.
  void begin(const kernels::CellsJob& beam, const Window& window) noexcept;
  /// Takes all cells to be live.
  void clear() noexcept;

  /// Adds to the credits, for the symbols before `last`. Photons must come once, and in order.
  void credit(PlacedPhotons tags, Index last) noexcept;
  /// Likewise for one symbol's frames, which are valid or none.
  void credit(Counts counts, Index symbol) noexcept;
  /// As [symbol][slot], for the slots that may hold the pulse.
  [[nodiscard]] const double* credits() const noexcept { return credits_.data(); }

  /// The mean photons of the pulse that arrive at a cell.
  [[nodiscard]] double pulse(Index cell) const noexcept { return terms_[cell].pulse; }

  /// Adds the dead time in the same input to the tallies, now that the table has its posteriors.
  void tally(PlacedPhotons tags, Index last, const SlotTable& table, CellTallies& tallies) noexcept;
  void tally(Counts counts, Index symbol, const SlotTable& table, CellTallies& tallies) noexcept;

 private:
  /// How far one pass over the input has come.
  struct Pass {
    Buffer<double> dead_until;  ///< In slots from the symbol's start; 0 for a cell not listed.
    Buffer<Index> dead_cells;
    Index listed = 0;
    Index symbol = -1;
  };
  /// For one cell and its pulse. The last two are for photons without a phase.
  struct Terms {
    double pulse = 0;
    double own_credit = 0;  ///< What a photon adds to its own slot.
    double own_dead = 0;    ///< The share of that slot which it leaves dead, on average.
  };
  struct Credit;
  struct Tally;

  void set_terms(Index cell, double pulse, double noise) noexcept;
  void add_credit_steps(Index first, Index last) noexcept;
  void sum_posteriors(Index last, const SlotTable& table) noexcept;
  template <class Sink>
  void open(Pass& pass, Index symbol, const Sink& sink) noexcept;
  template <class Sink>
  void blind(Pass& pass, Index cell, double from, double to, const Sink& sink) noexcept;
  template <class Sink>
  void hit(Pass& pass, Index cell, Index slot, double count, const Sink& sink) noexcept;
  template <class Sink>
  void sweep(Pass& pass, PlacedPhotons tags, Index last, const Sink& sink) noexcept;
  template <class Sink>
  void sweep(Pass& pass, Counts counts, Index symbol, const Sink& sink) noexcept;

  const Cells* cells_;
  Index order_;
  Index slots_;
  Frame frame_;
  Buffer<Terms> terms_;
  Window window_;
  Buffer<double> credits_;
  // As [symbol][slot], with one more slot. They make a long dead time cost no more than a short
  // one.
  Buffer<double> credit_steps_;  ///< From slot to slot, of the credits that are yet to be added.
  Buffer<double> posteriors_before_;
  Pass crediting_;
  Pass tallying_;
};

}  // namespace beamtrack::detail
