#include "link/photon_store.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace beamtrack::detail {
namespace {

constexpr Index kLeastCapacity = 8192;

/// Asks for the tags that a later call is likely to bring, so that the wait for memory overlaps
/// with work. The address need not be valid.
void prefetch_beyond([[maybe_unused]] const std::int64_t* tag) noexcept {
#ifdef __GNUC__
  constexpr std::uintptr_t kAhead = 4096 * sizeof(std::int64_t);
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(tag) + kAhead),
                     0, 2);
#endif
}

/// Calls `each` for 0 to `count` − 1, and `each_line` before every eighth. Unrolled by hand, as
/// these two loops over the photons are most of a receiver's work.
template <class Each, class EachLine>
void in_eights(Index count, const Each& each, const EachLine& each_line) noexcept {
  Index i = 0;
  for (; i + 8 <= count; i += 8) {
    each_line(i);
    for (Index k = 0; k < 8; ++k) each(i + k);
  }
  for (; i < count; ++i) each(i);
}

}  // namespace

// Condensing passes over every cell, which as many photons have then paid for.
PhotonStore::PhotonStore(const Cells& cells)
    : places_(std::max(kLeastCapacity, cells.size)),
      cells_(places_.size()),
      latest_(cells.size),
      earlier_(cells.size) {}

void PhotonStore::add(std::span<const std::int64_t> ticks, std::span<const std::int64_t> cells,
                      const CellWeights& weights, SlotTable& table) noexcept {
  const Index count = std::ssize(cells);
  kernels_->link->narrow(cells.data(), count, &cells_[size_]);
  const std::int32_t* const places = &places_[size_];
  const std::int64_t* const cell = cells.data();
  const std::uint64_t* const weight = weights.steps().data();
  std::uint64_t* const scores = table.steps().data();
  in_eights(
      count, [=](Index i) { scores[places[i]] += weight[cell[i]]; },
      [=, tick = ticks.data()](Index i) {
        prefetch_beyond(tick + i);
        prefetch_beyond(cell + i);
      });
  size_ += count;
}

void PhotonStore::release(const SlotTable& table, std::optional<Index> open,
                          Buffer<double>& sums) noexcept {
  const double* const posteriors = table.posteriors().data();
  const std::int32_t* const places = places_.data();
  const std::int32_t* const cells = cells_.data();
  double* const sum = sums.data();
  Index decided = size_;
  while (open && decided > 0 && table.symbol_at(places[decided - 1]) == *open) --decided;
  in_eights(decided, [=](Index i) { sum[cells[i]] += posteriors[places[i]]; }, [](Index) {});
  std::shift_left(places_.begin(), &places_[size_], decided);
  std::shift_left(cells_.begin(), &cells_[size_], decided);
  size_ -= decided;

  if (latest_place_ == kNone) return;
  const double earlier = best_place_ == kNone ? 0 : posteriors[best_place_];
  for (Index cell = 0; cell < sums.size(); ++cell) {
    sum[cell] += posteriors[latest_place_] * std::exchange(latest_[cell], 0) +
                 earlier * std::exchange(earlier_[cell], 0);
  }
  latest_place_ = best_place_ = kNone;
}

void PhotonStore::condense_if_full(SlotTable& table) noexcept {
  if (room() > 0) return;
  for (Index i = 0; i < size_ && !table.is_guard(places_[i]); ++i) {
    if (places_[i] != latest_place_ && latest_place_ != kNone) merge_latest(table);
    latest_place_ = places_[i];
    ++latest_[cells_[i]];
  }
  size_ = 0;
}

void PhotonStore::merge_latest(SlotTable& table) noexcept {
  const auto score = [&](Index place) {
    return static_cast<double>(table.steps()[place]) * kernels::kWeightStep;
  };
  const double lead = best_place_ == kNone ? 0 : score(latest_place_) - score(best_place_);
  const double odds = std::abs(lead) < 40 ? std::exp(-std::abs(lead)) : 0;
  if (lead >= 0) best_place_ = latest_place_;
  const double of_earlier = lead >= 0 ? odds : 1;
  const double of_latest = lead >= 0 ? 1 : odds;
  for (Index cell = 0; cell < latest_.size(); ++cell) {
    earlier_[cell] = of_earlier * earlier_[cell] + of_latest * std::exchange(latest_[cell], 0);
  }
}

void PhotonStore::clear() noexcept {
  size_ = 0;
  latest_place_ = best_place_ = kNone;
  std::ranges::fill(latest_, 0);
  std::ranges::fill(earlier_, 0);
}

}  // namespace beamtrack::detail
