#pragma once

#include <bit>
#include <optional>

#include "beamtrack/counts.hpp"
#include "module.hpp"

namespace beamtrack::bindings {

/// A view of `array`, unless its layout, byte order or type calls for a copy.
inline std::optional<Counts> counts_in_place(const py::array& array) {
  constexpr unsigned kUsable = static_cast<unsigned>(py::array::c_style) |
                               static_cast<unsigned>(py::detail::npy_api::NPY_ARRAY_ALIGNED_);
  const py::dtype type = array.dtype();
  const char foreign = std::endian::native == std::endian::little ? '>' : '<';
  const int log_bytes = std::countr_zero(static_cast<std::size_t>(type.itemsize()));
  if ((static_cast<unsigned>(array.flags()) & kUsable) != kUsable || type.byteorder() == foreign ||
      log_bytes > 3) {
    return {};
  }
  CountType one_byte = CountType::UInt8;
  if (type.kind() == 'i') {
    one_byte = CountType::Int8;
  } else if (type.kind() == 'f' && (type.itemsize() == 4 || type.itemsize() == 8)) {
    return Counts(array.data(), static_cast<std::size_t>(array.size()),
                  log_bytes == 2 ? CountType::Float32 : CountType::Float64);
  } else if (type.kind() != 'u') {
    return {};
  }
  return Counts(array.data(), static_cast<std::size_t>(array.size()),
                static_cast<CountType>(static_cast<int>(one_byte) + log_bytes));
}

}  // namespace beamtrack::bindings
