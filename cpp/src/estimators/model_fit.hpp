#pragma once

#include <optional>

#include "estimators/method.hpp"
#include "search/global_search.hpp"

namespace beamtrack::detail {

/// ln of the number of places on the array where a beam of this resolution could hide. The ratio
/// that noise alone can reach grows with it.
double log_places(const Cells& cells, Point resolution) noexcept;

/// What a fit varies when it is given no beam. Throws if `free` names only one of two widths.
FreeParameters free_without_beam(FreeParameters free);

/// The ratio that background alone passes about once in 100 frames. The constants come from
/// simulation.
double noise_threshold(const Cells& cells, Point resolution, const Freedom& freedom) noexcept;

/// Fits the model to a frame, and says how far to trust the fit.
class ModelFit {
 public:
  /// Without a beam, its signal, background and width are all fitted.
  ModelFit(const Cells& cells, const std::optional<Beam>& beam, kernels::Loss loss,
           const FitOptions& options);

  Fix fit(const Counts& counts, const std::function<bool()>& cancelled) noexcept;

  // The state that the last fit of a valid frame with photons left behind.
  [[nodiscard]] const Objective& objective() const noexcept { return objective_; }
  [[nodiscard]] Objective& objective() noexcept { return objective_; }
  [[nodiscard]] const GlobalSearch& search() const noexcept { return search_; }
  [[nodiscard]] const Optimum& optimum() const noexcept { return optimum_; }
  [[nodiscard]] const Objective::Quality& quality() const noexcept { return quality_; }

 private:
  Fix describe_empty() noexcept;
  /// With `quality_` that of this spot.
  [[nodiscard]] Fix describe(const Spot& spot, Status status,
                             double log_likelihood_ratio) const noexcept;

  Objective objective_;
  GlobalSearch search_;
  double threshold_;
  Optimum optimum_;
  Objective::Quality quality_{};
};

}  // namespace beamtrack::detail
