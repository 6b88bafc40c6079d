#pragma once

#include <functional>
#include <optional>

#include "model/dead_time.hpp"
#include "model/frame.hpp"
#include "model/information.hpp"
#include "model/response.hpp"
#include "search/rough_cells.hpp"

namespace beamtrack::detail {

/// Throws unless the fits' arithmetic, some of it in single precision, can hold this beam.
void require_fittable(const Cells& cells, const Beam& beam);

/// How much better than background alone a spot explains one frame: the log-likelihood ratio, or
/// half the fall in the summed squares. Higher is better.
class Objective {
 public:
  Objective(const Cells& cells, const Beam& beam, kernels::Loss loss, const FreeParameters& free);

  /// False if the frame is invalid.
  bool load(const Counts& counts) noexcept;

  [[nodiscard]] const Cells& cells() const noexcept { return *cells_; }
  [[nodiscard]] const Frame& frame() const noexcept { return frame_; }
  [[nodiscard]] const LiveCells& live() const noexcept { return live_; }
  /// The frame as it would be without dead time.
  [[nodiscard]] const Buffer<double>& arrivals() const noexcept {
    return cells_->has_dead_time() ? live_.arrivals() : frame_.counts();
  }
  [[nodiscard]] const Response& response() const noexcept { return response_; }
  /// Whether the beam is an upright Gaussian on a grid, at least until its angle is fitted.
  [[nodiscard]] bool starts_separable() const noexcept { return starts_separable_; }
  /// In sigmas, and at most 1: the distance over which the response changes.
  [[nodiscard]] double fineness() const noexcept { return fineness_; }
  [[nodiscard]] const Freedom& freedom() const noexcept { return freedom_; }
  [[nodiscard]] kernels::Loss loss() const noexcept { return loss_; }
  /// The beam as given, at the array's middle.
  [[nodiscard]] const Spot& beam() const noexcept { return beam_; }
  /// The background a cell that best explains the frame without a beam, or the given one if fixed.
  [[nodiscard]] double null_background() const noexcept { return null_background_; }
  /// Added to every mean, so that a photon where none is expected costs a finite amount.
  [[nodiscard]] double floor() const noexcept { return floor_; }
  /// In sigmas: further out, the beam changes the value by less than rounding does.
  [[nodiscard]] double reach() const noexcept { return reach_; }
  /// Likewise, for a change of `precision`.
  [[nodiscard]] double reach(double precision) const noexcept;
  /// A change in the value below this is of no consequence, or is rounding error.
  [[nodiscard]] double tolerance() const noexcept { return tolerance_; }

  /// About the change in the value that noise alone can make.
  [[nodiscard]] double noise() const noexcept {
    return loss_ == kernels::kPoisson ? 1 : frame_.total() / static_cast<double>(cells_->unmasked);
  }

  /// `Rough` is single precision where that can hold the sums, and otherwise `Exact`.
  enum class Precision : std::uint8_t { Rough, Exact };

  double value(const Spot& spot, Precision precision = Precision::Exact) noexcept;
  /// The value, with its derivatives by the free parameters. Returns a bound on the rounding error
  /// of a rough value, and 0 for an exact one.
  double expand(const Spot& spot, kernels::CellSums& sums,
                Precision precision = Precision::Exact) noexcept {
    return sum(spot, freedom_.derivatives(), precision, sums);
  }
  /// The rough derivatives of the likelihood by the position, without its value.
  void slopes(const Spot& spot, kernels::CellSums& sums) noexcept;
  /// The Fisher information on the position, as the curvature.
  kernels::CellSums information(const Spot& spot) noexcept;

  struct Quality {
    Covariance covariance;  ///< In cell units.
    double reduced_chi_square;
    double log_likelihood_ratio;
    Point information;  ///< The diagonal of the Fisher information, per sigma².
  };
  Quality quality(const Spot& spot) noexcept;

  /// `cancelled` must outlive the search that follows.
  void cancel_when(const std::function<bool()>& cancelled) noexcept { cancelled_ = &cancelled; }
  /// Whether to give up. It asks only on arrays so large that a few evaluations take long.
  [[nodiscard]] bool cancelled() const noexcept {
    return cells_->size > 10'000 && cancelled_ != nullptr && (*cancelled_)();
  }

  /// A job for the frame's cells in a rectangle, with separable profiles that the caller lays.
  [[nodiscard]] kernels::CellsJob job(Window window, const double* profile_x,
                                      const double* profile_y, Index stride) const noexcept;

  /// Whether the frame holds a photon that background alone cannot have caused.
  [[nodiscard]] bool rules_out_background() const noexcept;

 private:
  kernels::CellsJob place(const Spot& spot, kernels::Derivatives derivatives, bool crop) noexcept;
  double sum(const Spot& spot, kernels::Derivatives derivatives, Precision precision,
             kernels::CellSums& sums) noexcept;
  [[nodiscard]] double fit_null_background() const noexcept;

  const Cells* cells_;
  const kernels::Kernels* kernels_ = &kernels::active();
  Spot beam_;
  kernels::Loss loss_;
  Freedom freedom_;
  Frame frame_;
  LiveCells live_;
  Response response_;
  std::optional<RoughCells> rough_;
  bool starts_separable_;
  double fineness_ = 1;
  double floor_;
  double contrast_ = 1;  ///< The largest signal over a cell's noise.
  double reach_;
  bool has_noiseless_cell_ = false;
  double null_background_;
  double tolerance_ = 0;
  const std::function<bool()>* cancelled_ = nullptr;
};

}  // namespace beamtrack::detail
