#include "link/photon_store.hpp"

#include <algorithm>
#include <array>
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

/// Calls `each` with `count` photons' numbers, and `each_line` with every eighth. Neighbours often
/// add to the same sum, and would wait for each other, so it goes along several stretches at once.
template <class Each, class EachLine>
void interleaved(Index count, const Each& each, const EachLine& each_line) noexcept {
  constexpr Index kStretches = 8;
  const Index length = count / kStretches;
  for (Index i = 0; i < length; ++i) {
    each_line(kStretches * i);
    for (Index k = 0; k < kStretches; ++k) each(k * length + i);
  }
  for (Index i = kStretches * length; i < count; ++i) each(i);
}

}  // namespace

// Condensing passes over every cell, which as many photons have then paid for.
PhotonStore::PhotonStore(const Cells& cells, bool shaped)
    : photons_(std::max(kLeastCapacity, cells.size)),
      gains_(shaped ? 2 * photons_.size() : 0),
      latest_(cells.size),
      earlier_(cells.size) {}

void PhotonStore::add(std::span<const std::int64_t> ticks, std::span<const std::int64_t> cells,
                      const CellWeights& weights, const PulseShape* shape,
                      SlotTable& table) noexcept {
  const Index count = std::ssize(cells);
  const double* const weight = weights.values().data();
  double* const scores = table.scores();
  const auto prefetch = [=](Index i) {
    prefetch_beyond(ticks.data() + i);
    prefetch_beyond(cells.data() + i);
  };
  if (PlainScores* const plain = table.plain_scores()) plain->add({next(), cells.size()}, weight);
  if (shape == nullptr) {
    interleaved(
        count,
        [=, photons = next()](Index i) {
          scores[place_of(photons[i])] += weight[cell_of(photons[i])];
        },
        prefetch);
  }
  constexpr Index kRun = 256;
  for (Index first = 0; shape != nullptr && first < count; first += kRun) {
    std::array<double, 2 * kRun + kernels::kSpare> pairs;
    const kernels::ShapeJob job{next() + first,
                                std::min(kRun, count - first),
                                weights.contrasts().data(),
                                shape->densities(),
                                pairs.data(),
                                &gains_[2 * (size_ + first)]};
    kernels_->link->weigh_by_shape(job);
    interleaved(
        job.size,
        [=](Index i) {
          scores[place_of(job.photons[i])] += job.weights[2 * i];
          scores[neighbour_of(job.photons[i])] += job.weights[2 * i + 1];
        },
        [=](Index i) { prefetch(first + i); });
  }
  size_ += count;
}

Photons PhotonStore::before(std::optional<Index> open) const noexcept {
  Index count = size_;
  while (open && count > 0 && symbol_at(place_of(photons_[count - 1])) == *open) --count;
  return {photons_.data(), static_cast<std::size_t>(count)};
}

inline double PhotonStore::show(Index i, const float* posteriors, const CellWeights& weights,
                                PulseShape& shape) const noexcept {
  const kernels::Photon photon = photons_[i];
  return shape.add(phase_of(photon), weights.contrasts()[cell_of(photon)],
                   {posteriors[place_of(photon)] * gains_[2 * i],
                    posteriors[neighbour_of(photon)] * gains_[2 * i + 1]});
}

void PhotonStore::release(const SlotTable& table, std::optional<Index> open,
                          const CellWeights& weights, PulseShape* shape,
                          CellTallies& tallies) noexcept {
  const float* const posteriors = table.posteriors();
  double* const sum = tallies.pulse.data();
  double* const total = tallies.total.data();
  const kernels::Photon* const photons = photons_.data();
  const Index decided = std::ssize(before(open));
  const auto tally = [&](const auto& share) {
    interleaved(
        decided,
        [=](Index i) {
          const Index cell = cell_of(photons[i]);
          sum[cell] += share(i);
          total[cell] += 1;
        },
        [](Index) {});
  };
  if (shape != nullptr) {
    tally([&](Index i) { return show(i, posteriors, weights, *shape); });
    std::shift_left(gains_.begin(), &gains_[2 * size_], 2 * decided);
  } else {
    tally([=](Index i) { return posteriors[place_of(photons[i])]; });
  }
  std::shift_left(photons_.begin(), next(), decided);
  size_ -= decided;
  is_whole_ = true;

  if (latest_place_ == kNone) return;
  const double earlier = best_place_ == kNone ? 0 : posteriors[best_place_];
  for (Index cell = 0; cell < latest_.size(); ++cell) {
    sum[cell] += posteriors[latest_place_] * std::exchange(latest_[cell], 0) +
                 earlier * std::exchange(earlier_[cell], 0);
  }
  latest_place_ = best_place_ = kNone;
}

void PhotonStore::condense_if_full(SlotTable& table, const CellWeights& weights, PulseShape* shape,
                                   CellTallies& tallies) noexcept {
  if (room() > 0) return;
  if (shape != nullptr) {
    // Frames keep no times, so the clock has these now, by the best slot so far.
    const Index symbol = symbol_at(place_of(photons_[0]));
    table.decide_tags(symbol, symbol + 1);
    for (Index i = 0; i < size_; ++i) show(i, table.posteriors(), weights, *shape);
  }
  for (const kernels::Photon photon : photons_) ++tallies.total[cell_of(photon)];
  for (Index i = 0; i < size_ && !table.is_guard(place_of(photons_[i])); ++i) {
    const Index place = place_of(photons_[i]);
    if (place != latest_place_ && latest_place_ != kNone) merge_latest(table);
    latest_place_ = place;
    ++latest_[cell_of(photons_[i])];
  }
  size_ = 0;
  is_whole_ = false;
}

void PhotonStore::merge_latest(SlotTable& table) noexcept {
  const double* const scores = table.scores();
  const double lead = best_place_ == kNone ? 0 : scores[latest_place_] - scores[best_place_];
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
  is_whole_ = true;
  latest_place_ = best_place_ = kNone;
  std::ranges::fill(latest_, 0);
  std::ranges::fill(earlier_, 0);
}

}  // namespace beamtrack::detail
