// The plain data that the tracker and the receiver hand to their vector kernels.
#pragma once

#include "kernels/kernels.hpp"

namespace beamtrack::kernels {

/// Weights are whole multiples of this, and posteriors of `kPosteriorStep`. Sums of them are then
/// exact in any order, so counts and time tags give the same bits and a tie is a true tie.
constexpr double kWeightStep = 0x1p-28;
constexpr double kPosteriorStep = 0x1p-24;

/// With pulse p, mean m and counts z; d is the derivative of p by x and y in sigmas, and by the
/// log of the signal.
struct BeamSums {
  double seen[3];       ///< Σ z·d/m
  double expected[3];   ///< Σ d
  double fisher[3][3];  ///< Σ d·dᵀ/m
};

/// Symbols are decided side by side, in groups of this many.
constexpr Index kGroupSymbols = 8;

struct GroupVerdicts {
  double best[kGroupSymbols];    ///< The highest score.
  double slot[kGroupSymbols];    ///< Which slot has it, if only one does.
  double ties[kGroupSymbols];    ///< How many slots have it.
  double total[kGroupSymbols];   ///< ln Σ exp(score)
  double purity[kGroupSymbols];  ///< Σ posterior²
};

/// Each table is [slot][kGroupSymbols].
struct GroupJob {
  Index order;
  const std::int64_t* steps;  ///< If not null, the scores are first set from these.
  double* scores;
  double* posteriors;
  GroupVerdicts* verdicts;
};

struct LinkKernels {
  /// Writes ln(1 + pulse/noise), at least one step for a cell that sees light, both as a number
  /// and in steps. Cells just past the rectangle may get that least weight. Returns Σ pulse.
  double (*weigh)(const CellsJob&, double* weights, std::int64_t* steps);
  void (*measure)(const CellsJob&, BeamSums&);
  void (*decide)(const GroupJob&);
  void (*add_scaled)(const double* values, double factor, Index size, double* sums);
  /// Whether no tick is below the one before it, and every cell is in [0, cell_count).
  bool (*events_in_order)(const std::int64_t* ticks, const std::int64_t* cells, Index size,
                          Index cell_count);
};

}  // namespace beamtrack::kernels
