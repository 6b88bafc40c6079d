#pragma once

#include <algorithm>
#include <cstddef>
#include <new>
#include <vector>

#include "kernels/kernels.hpp"

namespace beamtrack::detail {

using kernels::Index;

/// Cache-line alignment keeps vector loads whole, and threads off each other's lines.
template <class T>
struct LineAllocator {
  using value_type = T;
  static constexpr std::size_t kLine = 64;

  LineAllocator() = default;
  template <class Other>
  LineAllocator(const LineAllocator<Other>& /*other*/) noexcept {}

  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T) + kLine, std::align_val_t{kLine}));
  }
  void deallocate(T* memory, std::size_t /*count*/) noexcept {
    ::operator delete(memory, std::align_val_t{kLine});
  }
  bool operator==(const LineAllocator&) const = default;
};

/// A fixed-size array with the spare entries that the kernels need, which start as zero.
template <class T>
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(Index size, T value = T{})
      : values_(static_cast<std::size_t>(size + kernels::kSpare)), size_(size) {
    std::fill_n(values_.begin(), size, value);
  }

  [[nodiscard]] Index size() const noexcept { return size_; }
  T* data() noexcept { return values_.data(); }
  [[nodiscard]] const T* data() const noexcept { return values_.data(); }
  T* begin() noexcept { return data(); }
  T* end() noexcept { return data() + size_; }
  [[nodiscard]] const T* begin() const noexcept { return data(); }
  [[nodiscard]] const T* end() const noexcept { return data() + size_; }
  T& operator[](Index i) noexcept { return values_[static_cast<std::size_t>(i)]; }
  const T& operator[](Index i) const noexcept { return values_[static_cast<std::size_t>(i)]; }

 private:
  std::vector<T, LineAllocator<T>> values_;
  Index size_ = 0;
};

constexpr Index round_up(Index value, Index multiple) noexcept {
  return (value + multiple - 1) / multiple * multiple;
}

}  // namespace beamtrack::detail
