// The plain data that the tracker and the receiver hand to their vector kernels.
#pragma once

#include "kernels/kernels.hpp"

namespace beamtrack::kernels {

/// Weights are whole multiples of this, and posteriors of `kPosteriorStep`. Sums of them are then
/// exact in any order, up to 2²⁵ nats a slot, so counts and time tags give the same bits and a tie
/// is a true tie.
constexpr double kWeightStep = 0x1p-28;
constexpr double kPosteriorStep = 0x1p-23;

/// With pulse p, mean m and counts z; d is the derivative of p by x and y in sigmas, and by the
/// log of the signal.
struct BeamSums {
  double seen[3];       ///< Σ z·d/m
  double expected[3];   ///< Σ d
  double fisher[3][3];  ///< Σ d·dᵀ/m
  // With w the derivative by the log of both widths, which planes lack:
  double width_seen;       ///< Σ z·w/m
  double width_expected;   ///< Σ w
  double width_fisher;     ///< Σ w²/m
  double width_by_signal;  ///< Σ w·p/m
};

/// Symbols are decided side by side, in groups of this many on most CPUs, and at most twice that.
constexpr Index kGroupSymbols = 8;
constexpr Index kMostBits = 8;
constexpr Index kMostOrder = 256;
constexpr Index kMostSymbols = 32;

/// One entry a symbol.
struct Verdicts {
  double best[kMostSymbols];    ///< The highest score.
  double row[kMostSymbols];     ///< Which row has it, or negative if several do.
  double total[kMostSymbols];   ///< ln Σ exp(score)
  double purity[kMostSymbols];  ///< Σ posterior²
};

/// Slots' scores, as [row][kMostSymbols]. A symbol's rows are its slots in order, but those that
/// score 0 may be left out or added to without changing a bit of any result.
struct SlotRows {
  Index order;
  Index rows;
  const double* scores;
  /// Each score's place in a table of all the slots, or null if this is one. Only the first of
  /// several at one place counts.
  const std::int32_t* places;
};

/// Symbols beside [first, last) in their groups may be decided too.
struct DecideJob {
  SlotRows slots;
  Index first;
  Index last;
  float* posteriors;  ///< Laid out as the scores.
  Verdicts* verdicts;
};

/// The soft bits of symbols that have been decided, with their scores scaled by `confidence`.
struct BitsJob {
  SlotRows slots;
  Index bits;
  Index first;
  Index last;
  const double* best;
  const double* confidence;
  double* llrs;  ///< As [bit][kMostSymbols]; NaN where one is too large to be found from the odds.
};

/// A time tag's place in a table of [slot][kMostSymbols], above its phase there, above its cell.
using Photon = std::uint64_t;
constexpr unsigned kPlaceShift = 32;
constexpr unsigned kPhaseShift = 24;
constexpr Index kPhases = 32;

/// A tag's slot, counted on through the symbols, is the floor of (tick − origin) × rate + lead.
struct PlaceJob {
  const std::int64_t* ticks;
  const std::int64_t* cells;
  Index size;
  std::uint64_t origin;
  double rate;
  double lead;
  double slots;      ///< In a symbol.
  bool with_phases;  ///< Else they are 0.
  Photon* photons;
};

/// Weighs photons by when in their slots they came. Each has two results: for a pulse in its own
/// slot, and in the nearer neighbour. Both arrays may be written `kSpare` too far.
struct ShapeJob {
  const Photon* photons;
  Index size;
  const double* contrasts;  ///< Of each cell.
  const float* densities;   ///< Two for each phase.
  double* weights;          ///< ln(1 + contrast × density), rounded to a step.
  float* gains;             ///< density / (1 + contrast × density)
};

/// Each is laid out as the job's cells.
struct WeightMaps {
  double* weights;    ///< ln(1 + pulse/noise), and at least one step for a cell that sees light.
  double* contrasts;  ///< The pulse/noise that has exactly that weight.
};

constexpr int kMotionModels = 24;

/// A position and a velocity with their covariance: numbers, or arrays with one entry a model.
template <class T>
struct MotionState {
  T position;
  T velocity;
  T variance;
  T covariance;
  T velocity_variance;
};

/// Variances are for one unit of time, and of the filter's scale.
struct MotionModels {
  double step_variance[kMotionModels];
  double acceleration_variance[kMotionModels];
  double prior[kMotionModels];
};

struct MotionBank {
  MotionState<double[kMotionModels]> state;
  double probability[kMotionModels];
};

/// The moments of a bank, over its models.
struct MotionMixture {
  MotionState<double> state;
  double step_variance;
  double acceleration_variance;
};

/// The observation is a log-likelihood, to second order about `at`.
struct MotionJob {
  const MotionModels* models;
  double scale_squared;
  const MotionBank* bank;
  const MotionMixture* mixture;
  double time;
  double switch_chance;
  double at;
  double gradient;
  double information;
};

struct LinkKernels {
  /// Cells just past the rectangle may get the least weight. Returns Σ pulse.
  double (*weigh)(const CellsJob&, const WeightMaps&);
  /// Σ count × ln(1 + contrast × share)
  double (*spread_score)(const double* counts, const double* contrasts, double share, Index size);
  void (*weigh_by_shape)(const ShapeJob&);
  void (*measure)(const CellsJob&, BeamSums&);
  /// The result may be the job's own bank.
  void (*update_motion)(const MotionJob&, MotionBank& result);
  void (*mix_motion)(const MotionModels&, double scale_squared, const MotionBank&, MotionMixture&);
  void (*decide)(const DecideJob&);
  void (*bit_llrs)(const BitsJob&);
  /// exp(min(score − less, most)) in place, to 1e-4. It may write a vector of floats too far.
  void (*rough_odds)(double* scores, Index size, double less, double most);
  /// In place, for numbers from 1e-290 to 1e290, and to 1e-7. It may write a vector too far.
  void (*rough_log)(double* values, Index size);
  void (*place_tags)(const PlaceJob&);
  void (*add_scaled)(const double* values, double factor, Index size, double* sums);
  /// Whether no tick is below the one before it, and every cell is in [0, cell_count).
  bool (*events_in_order)(const std::int64_t* ticks, const std::int64_t* cells, Index size,
                          Index cell_count);
};

}  // namespace beamtrack::kernels
