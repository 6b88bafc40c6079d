#pragma once

#include <memory>
#include <vector>

#include "beamtrack/estimators.hpp"
#include "module.hpp"

namespace beamtrack::bindings {

/// An estimator that Python threads may share: each call borrows copies of its own.
class SharedEstimator {
 public:
  enum class Kind : std::uint8_t {
    Position,  ///< Gives only x, y and status.
    Fit,
    SlowFit,  ///< Even one frame takes long enough to let go of the GIL.
  };

  SharedEstimator(std::shared_ptr<const Estimator> prototype, Kind kind)
      : prototype_(std::move(prototype)), kind_(kind) {}

  /// The fields of `Fix`, as numbers for one frame and as arrays for a batch. None unless `counts`
  /// is a plain array of frames that can be read in place.
  py::object estimate(py::handle counts, std::size_t threads);

  /// Never used itself, so any thread may copy it.
  [[nodiscard]] const Estimator& prototype() const noexcept { return *prototype_; }

  std::uint64_t next_frame = 0;

 private:
  /// Hands each frame's number within `counts`, and its `Fix`, to `store`.
  template <class Store>
  void run(Counts counts, std::size_t threads, const Store& store);
  py::object estimate_one(Counts frame);
  py::object estimate_batch(Counts counts, std::vector<py::ssize_t> shape, std::size_t threads);
  std::unique_ptr<Estimator> borrow();

  std::shared_ptr<const Estimator> prototype_;
  Kind kind_;
  std::vector<std::unique_ptr<Estimator>> idle_;  ///< Guarded by the GIL.
  py::object plain_array_type_ = py::module_::import("numpy").attr("ndarray");
};

}  // namespace beamtrack::bindings
