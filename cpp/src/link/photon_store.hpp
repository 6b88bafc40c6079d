#pragma once

#include <span>

#include "link/pulse_shape.hpp"
#include "link/slot_table.hpp"

namespace beamtrack::detail {

/// Keeps time tags until their symbol is decided and their slots' posteriors are known. Its
/// memory is fixed, however many photons a symbol has.
///
/// With a pulse's `shape`, a photon counts for its own slot and the nearer neighbour. With null,
/// the pulse is taken to fill its slot evenly.
class PhotonStore {
 public:
  /// Only one that is `shaped` may be given a shape.
  PhotonStore(const Cells& cells, bool shaped);

  [[nodiscard]] Index room() const noexcept { return photons_.size() - size_; }
  /// Where to write the next photons, before they are added.
  [[nodiscard]] kernels::Photon* next() noexcept { return &photons_[size_]; }
  /// Keeps the photons of these tags, and adds their weights to their slots' scores.
  void add(std::span<const std::int64_t> ticks, std::span<const std::int64_t> cells,
           const CellWeights& weights, const PulseShape* shape, SlotTable& table) noexcept;

  /// The photons, in order, but for those of the symbol that is `open`.
  [[nodiscard]] Photons before(std::optional<Index> open) const noexcept;
  /// Whether it still has every photon of the undecided symbols.
  [[nodiscard]] bool is_whole() const noexcept { return is_whole_; }
  /// Tallies each photon, and lets it go. Those of `open`, the one symbol that may be undecided,
  /// are kept.
  void release(const SlotTable& table, std::optional<Index> open, const CellWeights& weights,
               PulseShape* shape, CellTallies& tallies) noexcept;

  /// If one undecided symbol has filled the store, makes room by turning its photons into frames.
  void condense_if_full(SlotTable& table, const CellWeights& weights, PulseShape* shape,
                        CellTallies& tallies) noexcept;

  void clear() noexcept;

 private:
  static constexpr Index kNone = -1;

  /// Shows a photon to the shape, and returns what it counts for in the pulse.
  double show(Index i, const float* posteriors, const CellWeights& weights,
              PulseShape& shape) const noexcept;
  void merge_latest(SlotTable& table) noexcept;

  const kernels::Kernels* kernels_ = &kernels::active();
  Buffer<kernels::Photon> photons_;
  Buffer<float> gains_;  ///< Two for each photon, as a `ShapeJob` gives them.
  Index size_ = 0;
  bool is_whole_ = true;
  // A condensed symbol: its latest slot, and the earlier ones weighed against the best of them.
  Buffer<double> latest_;
  Buffer<double> earlier_;
  Index latest_place_ = kNone;
  Index best_place_ = kNone;
};

}  // namespace beamtrack::detail
