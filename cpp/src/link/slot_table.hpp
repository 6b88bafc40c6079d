#pragma once

#include <array>
#include <optional>

#include "beamtrack/receiver.hpp"
#include "link/cell_tallies.hpp"
#include "link/cell_weights.hpp"
#include "link/plain_scores.hpp"
#include "model/frame.hpp"

namespace beamtrack::detail {

/// The scores and posteriors of the slots of a few symbols, which are numbered from 0. A score is
/// the sum of the weights of a slot's photons. Both are laid out by `place_at`.
class SlotTable {
 public:
  struct Verdict {
    std::uint8_t symbol;
    bool blind;     ///< No photon bore on it.
    double best;    ///< The highest score.
    double total;   ///< ln Σ exp(score)
    double purity;  ///< Σ posterior²
  };

  using Confidences = std::array<double, kernels::kMostSymbols>;

  SlotTable(const Cells& cells, const Ppm& ppm, std::uint64_t seed);

  [[nodiscard]] bool is_guard(Index place) const noexcept { return place >= place_at(0, order_); }

  /// Begins on the symbols that follow the first `ended`. Those that are `watched` get plain
  /// scores.
  void begin(Index ended, bool watched) noexcept;
  /// Time tags add to these. They and the posteriors also have slots just
  /// before and just after each symbol, of which the latter counts for the next symbol's first.
  [[nodiscard]] double* scores() noexcept { return &scores_[kernels::kMostSymbols]; }
  /// A guard slot's is 0.
  [[nodiscard]] const float* posteriors() const noexcept {
    return &posteriors_[kernels::kMostSymbols];
  }
  /// Null unless the symbols are watched.
  [[nodiscard]] PlainScores* plain_scores() noexcept { return watched_ ? &plain_ : nullptr; }
  [[nodiscard]] const PlainScores* plain_scores() const noexcept {
    return watched_ ? &plain_ : nullptr;
  }

  /// Decides the symbols [first, last) from their time tags.
  void decide_tags(Index first, Index last) noexcept;
  /// The same, at a cost that follows the photons. They must be all of those symbols', and only
  /// the slots that they count for are sure to get posteriors. The scores are used up.
  void decide_tags(Index first, Index last, Photons photons, bool with_neighbours) noexcept;
  /// Decides a symbol from its frames, and returns their photons. If one is invalid there is no
  /// result, and the symbol is blind.
  std::optional<double> decide_counts(Index symbol, Counts counts,
                                      const CellWeights& weights) noexcept;
  /// Decides the symbols [first, last) again, with `credits`, as [symbol][slot], added to the
  /// scores.
  void amend(Index first, Index last, const double* credits) noexcept;
  /// Adds the frames of the symbol that `decide_counts` has just accepted.
  void tally(Index symbol, Counts counts, CellTallies& tallies) noexcept;

  /// `index` is the symbol's number in the stream, which keys the tie-break.
  [[nodiscard]] Verdict verdict(Index symbol, std::int64_t index) const noexcept {
    const auto row = static_cast<Index>(verdicts_.row[symbol]);
    return {static_cast<std::uint8_t>(row >= 0 ? slot_in(row, symbol) : break_tie(symbol, index)),
            row < 0 && verdicts_.best[symbol] == 0, verdicts_.best[symbol], verdicts_.total[symbol],
            verdicts_.purity[symbol]};
  }

  [[nodiscard]] double total(Index symbol) const noexcept { return verdicts_.total[symbol]; }

  /// Both write the rows of the symbols [first, last), whose log-likelihoods they scale by each
  /// one's `confidence`.
  void write_log_likelihoods(Index first, Index last, double pulse, const Confidences& confidence,
                             double* out) const noexcept;
  void write_bit_llrs(Index first, Index last, const Confidences& confidence,
                      double* out) const noexcept;

 private:
  /// Where the scores of the latest decision are.
  enum class Source : std::uint8_t { Scores, Amended, Listed };

  [[nodiscard]] kernels::SlotRows decided() const noexcept {
    return {order_, rows_,
            source_ == Source::Scores ? &scores_[kernels::kMostSymbols] : copied_.data(),
            source_ == Source::Listed ? places_.data() : nullptr};
  }
  [[nodiscard]] Index slot_in(Index row, Index symbol) const noexcept {
    return source_ == Source::Listed ? slot_at(places_[place_at(symbol, row)]) : row;
  }
  [[nodiscard]] Counts frame_of(Counts counts, Index slot) const noexcept {
    return counts.subspan(static_cast<std::size_t>(slot) * frame_size_, frame_size_);
  }
  [[nodiscard]] Index break_tie(Index symbol, std::int64_t index) const noexcept;
  /// Writes scale × (score − `less`) for each of a symbol's slots.
  void write_scores(Index symbol, double less, double scale, double* out) const noexcept;
  [[nodiscard]] double log_odds(Index symbol, Index bit, bool one,
                                double confidence) const noexcept;
  void carry_over(Index first, Index last) noexcept;
  template <Index kSlots>
  void list(Photons photons) noexcept;
  void decide_all_slots(Index first, Index last, Source source) noexcept;

  const kernels::Kernels* kernels_ = &kernels::active();
  Index order_;
  Index bits_;
  Index slots_;
  std::size_t frame_size_;
  std::uint64_t seed_;
  Frame frame_;
  Buffer<double> symbol_counts_;
  kernels::Verdicts verdicts_{};
  Buffer<double> scores_;
  Buffer<float> posteriors_;
  PlainScores plain_;
  bool watched_ = false;

  Source source_ = Source::Scores;
  Index rows_ = 0;
  Buffer<double> copied_;        ///< The scores as amended or listed.
  Buffer<std::int32_t> places_;  ///< Of the listed ones. Those not in use are the symbol's first.
  Buffer<float> listed_posteriors_;
  Index listed_rows_;
  Index used_up_ = 0;  ///< How many symbols' scores have been set back to 0.
};

}  // namespace beamtrack::detail
