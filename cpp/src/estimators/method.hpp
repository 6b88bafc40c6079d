// What every estimator implements. To add one, derive from `MethodOf`, and declare its public
// constructor in beamtrack/estimators.hpp.
#pragma once

#include <functional>
#include <memory>
#include <utility>

#include "beamtrack/estimators.hpp"
#include "model/frame.hpp"

namespace beamtrack::detail {

class Method {
 public:
  explicit Method(DetectorArray array) : array_(std::move(array)) {}
  Method(const Method&) = default;
  Method& operator=(const Method&) = delete;
  virtual ~Method() = default;

  [[nodiscard]] virtual std::unique_ptr<Method> clone() const = 0;
  /// `counts` has the array's size. The result is in the user's units.
  virtual Fix locate(const Counts& counts, std::uint64_t number) noexcept = 0;

  [[nodiscard]] const DetectorArray& array() const noexcept { return array_; }
  [[nodiscard]] const Cells& cells() const noexcept { return *cells_; }
  void cancel_when(std::function<bool()> cancelled) { cancelled_ = std::move(cancelled); }

 protected:
  [[nodiscard]] const std::function<bool()>& cancelled() const noexcept { return cancelled_; }

 private:
  DetectorArray array_;
  const Cells* cells_ = &cells_of(array_);
  std::function<bool()> cancelled_ = [] { return false; };
};

template <class Derived>
class MethodOf : public Method {
 public:
  [[nodiscard]] std::unique_ptr<Method> clone() const final {
    return std::make_unique<Derived>(static_cast<const Derived&>(*this));
  }

 private:
  friend Derived;
  explicit MethodOf(DetectorArray array) : Method(std::move(array)) {}
  MethodOf(const MethodOf&) = default;
};

inline Fix fix_at(const Cells& cells, Point in_cells, Status status) noexcept {
  const Point position = cells.to_user_units(in_cells);
  return {.x = position.x, .y = position.y, .status = status};
}

}  // namespace beamtrack::detail
