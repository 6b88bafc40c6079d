#pragma once

#include <cstddef>
#include <cstdint>
#include <ranges>
#include <span>
#include <type_traits>

namespace beamtrack {

/// The element types that are read in place.
enum class CountType : std::uint8_t {
  UInt8,
  UInt16,
  UInt32,
  UInt64,
  Int8,
  Int16,
  Int32,
  Int64,
  Float32,
  Float64,
};

/// A view of photon counts in row-major order: a `std::span` of any `CountType`.
/// Spans, vectors and arrays convert to it. It owns nothing.
class Counts {
 public:
  template <std::ranges::contiguous_range Range>
  Counts(const Range& counts) noexcept
      : Counts(std::ranges::data(counts), static_cast<std::size_t>(std::ranges::size(counts)),
               type_of<std::ranges::range_value_t<Range>>()) {}

  /// For a type known only at run time. `size` is in elements.
  Counts(const void* data, std::size_t size, CountType type) noexcept
      : data_(data), size_(size), type_(type) {}

  [[nodiscard]] const void* data() const noexcept { return data_; }
  [[nodiscard]] std::size_t size() const noexcept { return size_; }
  [[nodiscard]] CountType type() const noexcept { return type_; }

  /// `size` elements from `offset` on, as `std::span::subspan`.
  [[nodiscard]] Counts subspan(std::size_t offset, std::size_t size) const noexcept {
    const auto code = static_cast<unsigned>(type_);
    const unsigned log_bytes = type_ < CountType::Float32 ? code % 4 : code - 6;
    return {static_cast<const std::byte*>(data_) + (offset << log_bytes), size, type_};
  }

 private:
  template <class T>
  static constexpr CountType type_of() noexcept {
    static_assert(std::is_arithmetic_v<T> && sizeof(T) <= 8, "counts must be integers or floats");
    if constexpr (std::is_floating_point_v<T>) {
      return sizeof(T) == 4 ? CountType::Float32 : CountType::Float64;
    } else {
      constexpr int log_bytes = sizeof(T) == 8 ? 3 : static_cast<int>(sizeof(T) / 2);
      return static_cast<CountType>((std::is_signed_v<T> ? 4 : 0) + log_bytes);
    }
  }

  const void* data_;
  std::size_t size_;
  CountType type_;
};

}  // namespace beamtrack
