#include "link/slot_table.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "model/random.hpp"

namespace beamtrack::detail {

using kernels::kMostSymbols;

static_assert(Ppm::kMaxOrder <= kernels::kMostOrder);

/// Listing a photon's slot takes about as long as deciding so many.
constexpr Index kSlotsAPhoton = 6;

SlotTable::SlotTable(const Cells& cells, const Ppm& ppm, std::uint64_t seed)
    : order_(static_cast<Index>(ppm.order())),
      bits_(static_cast<Index>(ppm.bits())),
      slots_(static_cast<Index>(ppm.slots())),
      frame_size_(static_cast<std::size_t>(cells.size)),
      seed_(seed),
      frame_(cells),
      symbol_counts_(cells.size),
      scores_(place_at(0, slots_ + 2)),
      posteriors_(scores_.size()),
      plain_(slots_),
      copied_(place_at(0, order_)),
      places_(copied_.size()),
      listed_posteriors_(copied_.size()),
      listed_rows_(order_) {}

void SlotTable::begin(Index ended, bool watched) noexcept {
  double* const after = scores() + place_at(0, slots_);
  const double carried = ended > 0 ? after[ended - 1] : 0;
  if (ended == 0 || used_up_ < ended) std::fill_n(scores(), place_at(0, order_), 0);
  used_up_ = 0;
  std::fill_n(after, kMostSymbols, 0);
  scores()[0] = carried;
  watched_ = watched;
  plain_.clear();
}

void SlotTable::decide_all_slots(Index first, Index last, Source source) noexcept {
  source_ = source;
  rows_ = order_;
  kernels_->link->decide({decided(), first, last, &posteriors_[kMostSymbols], &verdicts_});
}

void SlotTable::carry_over(Index first, Index last) noexcept {
  double* const after = scores() + place_at(0, slots_);
  for (Index i = std::max<Index>(first, 1); i < last; ++i) {
    scores()[i] += std::exchange(after[i - 1], 0);
  }
}

void SlotTable::decide_tags(Index first, Index last) noexcept {
  carry_over(first, last);
  decide_all_slots(first, last, Source::Scores);
}

// Each photon counts for a run of `kSlots` slots. The first row is always each symbol's first slot,
// to which the symbol before can add, so the list begins as if after a run that ends there.
template <Index kSlots>
void SlotTable::list(Photons photons) noexcept {
  std::int32_t* const places = places_.data();
  for (Index row = 0; row < listed_rows_; ++row) {
    std::iota(places + place_at(0, row), places + place_at(0, row + 1), 0);
  }
  const Index last_run = place_at(0, order_ - kSlots);
  Index previous = place_at(0, 1 - kSlots);
  Index at = previous;
  Index most = place_at(0, 2 - kSlots);  // It takes two rows to show that all slots tie.
  for (const kernels::Photon photon : photons) {
    const Index symbol = symbol_at(place_of(photon));
    const Index from = kSlots == 1
                           ? place_of(photon)
                           : std::max(std::min(place_of(photon), neighbour_of(photon)), symbol);
    const Index run = std::min(from, last_run + symbol);
    // Masks, as a branch here would be mispredicted in every symbol.
    const Index kept = -static_cast<Index>(symbol == symbol_at(previous));
    const Index start = place_at(symbol, 1 - kSlots) & ~kept;
    at = (at & kept) + start + std::min(run - ((previous & kept) + start), place_at(0, kSlots));
    for (Index slot = 0; slot < kSlots; ++slot) {
      places[at + place_at(0, slot)] = static_cast<std::int32_t>(run + place_at(0, slot));
    }
    previous = run;
    most = std::max(most, at);
  }
  rows_ = listed_rows_ = slot_at(most) + kSlots;
  source_ = Source::Listed;
}

void SlotTable::decide_tags(Index first, Index last, Photons photons,
                            bool with_neighbours) noexcept {
  const Index visits = std::ssize(photons) * (with_neighbours ? 2 : 1);
  if (visits * kSlotsAPhoton > (last - first) * order_) return decide_tags(first, last);
  with_neighbours ? list<2>(photons) : list<1>(photons);
  if (with_neighbours) carry_over(first, last);
  const std::int32_t* const places = places_.data();
  double* const all = scores();
  double* const listed = copied_.data();
  for (Index row = 0; row < rows_; ++row) {
    for (Index i = place_at(first, row); i < place_at(last, row); ++i) {
      listed[i] = std::exchange(all[places[i]], 0);
    }
  }
  if (used_up_ == first) used_up_ = last;
  kernels_->link->decide({decided(), first, last, listed_posteriors_.data(), &verdicts_});
  float* const posteriors = &posteriors_[kMostSymbols];
  for (Index row = rows_ - 1; row >= 0; --row) {
    for (Index i = place_at(first, row); i < place_at(last, row); ++i) {
      posteriors[places[i]] = listed_posteriors_[i];
    }
  }
}

std::optional<double> SlotTable::decide_counts(Index symbol, Counts counts,
                                               const CellWeights& weights) noexcept {
  const auto slots = static_cast<Index>(counts.size() / frame_size_);
  double photons = 0;
  bool valid = slots >= order_;
  std::ranges::fill(symbol_counts_, 0);
  for (Index slot = 0; slot < slots && valid; ++slot) {
    valid = frame_.load(frame_of(counts, slot)) && frame_.total() <= kMostPhotons;
    photons += frame_.total();
    kernels_->link->add_scaled(frame_.counts().data(), 1, symbol_counts_.size(),
                               symbol_counts_.data());
    if (slot >= order_ && !watched_) continue;
    const double score =
        kernels_->dot(frame_.counts().data(), weights.values().data(), weights.values().size());
    if (slot < order_) scores()[place_at(symbol, slot)] = score;
    if (watched_ && score > 0) plain_.add(place_at(symbol, slot), score);
  }
  for (Index slot = 0; slot < order_ && !valid; ++slot) scores()[place_at(symbol, slot)] = 0;
  decide_all_slots(symbol, symbol + 1, Source::Scores);
  return valid ? std::optional(photons) : std::nullopt;
}

void SlotTable::amend(Index first, Index last, const double* credits) noexcept {
  for (Index symbol = first; symbol < last; ++symbol) {
    for (Index slot = 0; slot < order_; ++slot) {
      copied_[place_at(symbol, slot)] =
          scores()[place_at(symbol, slot)] + credits[symbol * order_ + slot];
    }
  }
  decide_all_slots(first, last, Source::Amended);
}

void SlotTable::tally(Index symbol, Counts counts, CellTallies& tallies) noexcept {
  const Index cells = symbol_counts_.size();
  kernels_->link->add_scaled(symbol_counts_.data(), 1, cells, tallies.total.data());
  for (Index slot = 0; slot < order_; ++slot) {
    const double posterior = posteriors()[place_at(symbol, slot)];
    if (posterior == 0 || !frame_.load(frame_of(counts, slot))) continue;
    kernels_->link->add_scaled(frame_.counts().data(), posterior, cells, tallies.pulse.data());
  }
}

Index SlotTable::break_tie(Index symbol, std::int64_t index) const noexcept {
  // A branch of its own, apart from the draws of a `MaxCount` with the same seed.
  Random random(Random(seed_, Purpose::TieBreak, static_cast<std::uint64_t>(index)).branch(0));
  const double best = verdicts_.best[symbol];
  if (best == 0) return random.below(order_);
  const double* const scores = decided().scores;
  std::array<std::uint8_t, Ppm::kMaxOrder> tied{};
  std::size_t count = 0;
  for (Index row = 0; row < rows_; ++row) {
    tied[count] = static_cast<std::uint8_t>(row);
    // No score is higher, and this comparison needs no branch.
    count += scores[place_at(symbol, row)] >= best ? 1U : 0U;
  }
  return slot_in(tied[static_cast<std::size_t>(random.below(static_cast<Index>(count)))], symbol);
}

inline void SlotTable::write_scores(Index symbol, double less, double scale,
                                    double* out) const noexcept {
  const double* const scores = decided().scores + symbol;
  if (source_ == Source::Listed) std::fill_n(out, order_, scale * (0 - less));
  for (Index row = rows_ - 1; row >= 0; --row) {
    out[slot_in(row, symbol)] = scale * (scores[place_at(0, row)] - less);
  }
}

void SlotTable::write_log_likelihoods(Index first, Index last, double pulse,
                                      const Confidences& confidence, double* out) const noexcept {
  for (Index symbol = first; symbol < last; ++symbol, out += order_) {
    write_scores(symbol, pulse, confidence[static_cast<std::size_t>(symbol)], out);
  }
}

void SlotTable::write_bit_llrs(Index first, Index last, const Confidences& confidence,
                               double* out) const noexcept {
  std::array<double, kMostSymbols * kernels::kMostBits> llrs;
  kernels_->link->bit_llrs(
      {decided(), bits_, first, last, verdicts_.best, confidence.data(), llrs.data()});
  for (Index symbol = first; symbol < last; ++symbol) {
    const double scale = confidence[static_cast<std::size_t>(symbol)];
    for (Index bit = 0; bit < bits_; ++bit) {
      const double llr = llrs[static_cast<std::size_t>(bit * kMostSymbols + symbol)];
      *out++ = std::isnan(llr)
                   ? log_odds(symbol, bit, false, scale) - log_odds(symbol, bit, true, scale)
                   : llr;
    }
  }
}

// From the best of these slots themselves, so that no odds are too small.
double SlotTable::log_odds(Index symbol, Index bit, bool one, double confidence) const noexcept {
  const auto counts = [&](Index slot) { return ((slot >> (bits_ - 1 - bit)) % 2 == 1) == one; };
  std::array<double, Ppm::kMaxOrder> scores{};
  write_scores(symbol, 0, 1, scores.data());
  const auto score = [&](Index slot) { return scores[static_cast<std::size_t>(slot)]; };
  double top = 0;
  for (Index slot = 0; slot < order_; ++slot) {
    if (counts(slot)) top = std::max(top, score(slot));
  }
  double sum = 0;
  for (Index slot = 0; slot < order_; ++slot) {
    if (counts(slot)) sum += std::exp(confidence * (score(slot) - top));
  }
  return confidence * (top - verdicts_.best[symbol]) + std::log(sum);
}

}  // namespace beamtrack::detail
