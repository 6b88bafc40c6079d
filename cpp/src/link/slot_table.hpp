#pragma once

#include <optional>
#include <span>
#include <vector>

#include "beamtrack/receiver.hpp"
#include "link/cell_weights.hpp"
#include "model/frame.hpp"

namespace beamtrack::detail {

/// The scores and posteriors of the slots of a few symbols, which are numbered from 0. A score is
/// the sum of the weights of a slot's photons.
class SlotTable {
 public:
  struct Verdict {
    std::uint8_t symbol;
    bool blind;     ///< No photon bore on it.
    double total;   ///< ln Σ exp(score)
    double purity;  ///< Σ posterior²
  };

  SlotTable(const Cells& cells, const Ppm& ppm, Index symbols, std::uint64_t seed);

  /// Where a slot lies in `steps` and `posteriors`. A symbol's guard slots share one place, whose
  /// posterior is 0.
  [[nodiscard]] Index place(Index symbol, Index slot) const noexcept {
    return (symbol / kLanes * (order_ + 1) + std::min(slot, order_)) * kLanes + symbol % kLanes;
  }
  [[nodiscard]] bool is_of_symbol(Index place, Index symbol) const noexcept {
    return place % kLanes == symbol % kLanes && place >= this->place(symbol, 0) &&
           place <= this->place(symbol, order_);
  }
  [[nodiscard]] bool is_guard(Index place) const noexcept {
    return place / kLanes % (order_ + 1) == order_;
  }

  /// The scores from time tags, in steps of a weight. Their user clears them.
  [[nodiscard]] Buffer<std::int64_t>& steps() noexcept { return steps_; }
  [[nodiscard]] const Buffer<double>& posteriors() const noexcept { return posteriors_; }

  /// Decides the symbols [first, last) from `steps`.
  void decide_steps(Index first, Index last) noexcept;
  /// Decides a symbol from its frames, and returns their photons. If one is invalid there is no
  /// result, and the symbol is blind.
  std::optional<double> decide_counts(Index symbol, Counts counts,
                                      const CellWeights& weights) noexcept;
  /// Adds each of a decided symbol's frames, times its posterior, to `sums`.
  void add_pulse(Index symbol, Counts counts, Buffer<double>& sums) noexcept;

  /// `index` is the symbol's number in the stream, which keys the tie-break.
  [[nodiscard]] Verdict verdict(Index symbol, std::int64_t index) const noexcept {
    const kernels::GroupVerdicts& group = verdicts_[static_cast<std::size_t>(symbol) / kLanes];
    const std::size_t lane = static_cast<std::size_t>(symbol) % kLanes;
    const Index slot = group.ties[lane] == 1 ? static_cast<Index>(group.slot[lane])
                                             : break_tie(symbol, index, group.best[lane]);
    return {static_cast<std::uint8_t>(slot), group.best[lane] == 0, group.total[lane],
            group.purity[lane]};
  }

  void write_log_likelihoods(Index symbol, double pulse, std::span<double> out) const noexcept;
  void write_bit_llrs(Index symbol, std::span<double> out) const noexcept;

 private:
  static constexpr Index kLanes = kernels::kGroupSymbols;

  [[nodiscard]] double score(Index symbol, Index slot) const noexcept {
    return scores_[place(symbol, slot)];
  }
  [[nodiscard]] Counts frame_of(Counts counts, Index slot) const noexcept {
    return counts.subspan(static_cast<std::size_t>(slot) * frame_size_, frame_size_);
  }
  [[nodiscard]] Index break_tie(Index symbol, std::int64_t index, double best) const noexcept;
  void decide_group(Index group, bool from_steps) noexcept;

  const kernels::Kernels* kernels_ = &kernels::active();
  Index order_;
  std::size_t frame_size_;
  std::uint64_t seed_;
  Frame frame_;
  std::vector<kernels::GroupVerdicts> verdicts_;
  Buffer<std::int64_t> steps_;
  Buffer<double> scores_;
  Buffer<double> posteriors_;
};

}  // namespace beamtrack::detail
