#include "link/photon_store.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace beamtrack::detail {
namespace {

constexpr Index kLeastCapacity = 8192;

}  // namespace

// Condensing passes over every cell, which as many photons have then paid for.
PhotonStore::PhotonStore(const Cells& cells)
    : photons_(std::max(kLeastCapacity, cells.size)), latest_(cells.size), earlier_(cells.size) {}

void PhotonStore::release(const SlotTable& table, std::optional<Index> open,
                          Buffer<double>& sums) noexcept {
  const double* const posteriors = table.posteriors().data();
  const Photon* const first = photons_.data();
  const Photon* last = first + size_;
  while (open && last != first && table.is_of_symbol(last[-1].place, *open)) --last;
  double* const cells = sums.data();
  for (const Photon* photon = first; photon != last; ++photon) {
    cells[photon->cell] += posteriors[photon->place];
  }
  if (last != first) size_ = std::copy(last, first + size_, photons_.data()) - first;

  if (latest_place_ == kNone) return;
  const double earlier = best_place_ == kNone ? 0 : posteriors[best_place_];
  for (Index cell = 0; cell < sums.size(); ++cell) {
    cells[cell] += posteriors[latest_place_] * std::exchange(latest_[cell], 0) +
                   earlier * std::exchange(earlier_[cell], 0);
  }
  latest_place_ = best_place_ = kNone;
}

void PhotonStore::condense_if_full(SlotTable& table) noexcept {
  if (size_ < photons_.size()) return;
  for (const Photon photon : photons_) {
    if (photon.place != latest_place_) {
      if (table.is_guard(photon.place)) break;
      if (latest_place_ != kNone) merge_latest(table);
      latest_place_ = photon.place;
    }
    ++latest_[photon.cell];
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
