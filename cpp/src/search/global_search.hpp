#pragma once

#include <functional>
#include <optional>

#include "search/beam_scan.hpp"
#include "search/evolution.hpp"
#include "search/width_ladder.hpp"

namespace beamtrack::detail {

/// Finds the highest maximum of an objective, with no starting point.
class GlobalSearch {
 public:
  /// With `trust_beam`, the objective's beam is a real guess, and also guides the search.
  GlobalSearch(const Objective& objective, bool trust_beam,
               const std::optional<DifferentialEvolution>& optimizer);

  /// For the frame that `objective` holds. The value may be only approximate.
  Optimum run(Objective& objective, const std::function<bool()>& cancelled) noexcept;

  /// After `run`: the value of the second highest maximum that was climbed, or −∞.
  [[nodiscard]] double runner_up() const noexcept { return runner_up_; }
  /// After `run`: the known beam's scan, or null.
  [[nodiscard]] const BeamScan* scan() const noexcept { return scan_ ? &*scan_ : nullptr; }

 private:
  void consider(const Optimum& optimum) noexcept;
  void climb_scan(Objective& objective, BeamScan& scan) noexcept;
  void climb_ladder(Objective& objective, WidthLadder& ladder) noexcept;
  void try_twins(Objective& objective, std::span<const WidthLadder::Start> starts) noexcept;
  void try_angles(Objective& objective) noexcept;
  void try_thinner(Objective& objective) noexcept;

  WidthRange widths_;
  std::optional<BeamScan> scan_;
  std::optional<WidthLadder> ladder_;
  std::optional<Evolution> evolution_;
  Optimum best_;
  double runner_up_ = 0;
};

}  // namespace beamtrack::detail
