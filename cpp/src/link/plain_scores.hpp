#pragma once

#include "link/photon.hpp"

namespace beamtrack::detail {

/// The slots of a block that hold photons, in order of time. Each photon counts for just the slot
/// that it fell in, be that a guard slot.
class PlainScores {
 public:
  explicit PlainScores(Index slots) : entries_(kernels::kMostSymbols * slots + 1) { clear(); }

  void clear() noexcept {
    size_ = 0;
    entries_[0] = {-1, 0};
  }

  /// Adds to the latest slot, or to a later one.
  void add(Index place, double score) noexcept {
    const Entry latest = entries_[size_];
    size_ += place != latest.place ? 1 : 0;
    entries_[size_] = {place, latest.sum + score};
  }

  /// Likewise, with each photon's cell's weight.
  void add(Photons photons, const double* weights) noexcept {
    Entry* at = &entries_[size_];
    Entry latest = *at;
    for (const kernels::Photon photon : photons) {
      at += place_of(photon) != latest.place ? 1 : 0;
      latest = {place_of(photon), latest.sum + weights[cell_of(photon)]};
      *at = latest;
    }
    size_ = at - entries_.data();
  }

  [[nodiscard]] Index size() const noexcept { return size_; }
  [[nodiscard]] Index place(Index i) const noexcept { return entries_[i + 1].place; }
  [[nodiscard]] double score(Index i) const noexcept {
    return entries_[i + 1].sum - entries_[i].sum;
  }
  [[nodiscard]] double total() const noexcept { return entries_[size_].sum; }

 private:
  /// A running sum needs no branch at the start of a slot.
  struct Entry {
    Index place;
    double sum;
  };

  Buffer<Entry> entries_;
  Index size_ = 0;
};

}  // namespace beamtrack::detail
