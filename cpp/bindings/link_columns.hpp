// NumPy arrays that are filled without the GIL.
#pragma once

#include <algorithm>
#include <span>

#include "beamtrack/receiver.hpp"
#include "module.hpp"

namespace beamtrack::bindings {

template <class T>
struct Column {
  explicit Column(std::size_t size)
      : array(static_cast<py::ssize_t>(size)), values(array.mutable_data()) {}

  T& operator[](std::size_t i) noexcept { return values[i]; }

  void resize(std::size_t size) {
    array.resize({size}, false);
    values = array.mutable_data();
  }

  py::array_t<T> array;
  T* values;
};

/// The fields of a run of decisions. Only `room` and `append` may be called without the GIL.
class DecisionColumns {
 public:
  /// Soft values are kept if their modulation is given.
  DecisionColumns(std::size_t capacity, const Ppm* soft)
      : capacity_(capacity),
        order_(soft != nullptr ? soft->order() : 0),
        bits_(soft != nullptr ? soft->bits() : 0) {}

  [[nodiscard]] bool full() const noexcept { return size_ == capacity_; }
  void grow() { resize(2 * capacity_ + 64); }

  /// Soft values go straight into their columns, and decisions into `scratch`.
  ReceiverOutput room(std::span<Decision> scratch) noexcept {
    const std::size_t count = std::min(scratch.size(), capacity_ - size_);
    return {scratch.first(count),
            {slots_.values + size_ * order_, count * order_},
            {llrs_.values + size_ * bits_, count * bits_}};
  }

  void append(std::span<const Decision> decisions) noexcept {
    // Local pointers are known not to change when a byte is stored.
    const auto copy = [decisions](auto* index, auto* symbols, auto* x, auto* y, auto* locked,
                                  auto* status, auto* signal, auto* background) {
      for (std::size_t i = 0; i < decisions.size(); ++i) {
        const Decision& decision = decisions[i];
        index[i] = decision.index;
        symbols[i] = decision.symbol;
        x[i] = decision.x;
        y[i] = decision.y;
        locked[i] = decision.locked;
        status[i] = static_cast<std::uint8_t>(decision.status);
        signal[i] = decision.signal;
        background[i] = decision.background;
      }
    };
    copy(&index_[size_], &symbols_[size_], &x_[size_], &y_[size_], &locked_[size_], &status_[size_],
         &signal_[size_], &background_[size_]);
    size_ += decisions.size();
  }

  py::tuple finish() {
    if (!full()) resize(size_);
    const auto rows_of = [&](Column<double>& column, std::size_t width) -> py::object {
      if (width == 0) return py::none();
      return column.array.reshape({size_, width});
    };
    return py::make_tuple(index_.array, symbols_.array, x_.array, y_.array, locked_.array,
                          status_.array, signal_.array, background_.array, rows_of(slots_, order_),
                          rows_of(llrs_, bits_));
  }

 private:
  void resize(std::size_t capacity) {
    const auto each = [&](auto&... column) { (column.resize(capacity), ...); };
    each(index_, symbols_, x_, y_, locked_, status_, signal_, background_);
    slots_.resize(capacity * order_);
    llrs_.resize(capacity * bits_);
    capacity_ = capacity;
  }

  std::size_t capacity_;
  std::size_t order_;
  std::size_t bits_;
  std::size_t size_ = 0;
  Column<std::int64_t> index_{capacity_};
  Column<std::int64_t> symbols_{capacity_};
  Column<double> x_{capacity_};
  Column<double> y_{capacity_};
  Column<bool> locked_{capacity_};
  Column<std::uint8_t> status_{capacity_};
  Column<double> signal_{capacity_};
  Column<double> background_{capacity_};
  Column<double> slots_{capacity_ * order_};
  Column<double> llrs_{capacity_ * bits_};
};

}  // namespace beamtrack::bindings
