#pragma once

#include <array>
#include <functional>
#include <vector>

#include "beamtrack/estimators.hpp"
#include "search/newton.hpp"

namespace beamtrack::detail {

/// Differential evolution, rand/1/bin. Every frame sees the same random numbers, so that its
/// result does not depend on its place in a batch.
class Evolution {
 public:
  /// Throws if an option is out of range.
  explicit Evolution(const DifferentialEvolution& options);

  /// The best member, for the frame that `objective` holds. Not `converged` if cancelled.
  Optimum search(Objective& objective, WidthRange widths,
                 const std::function<bool()>& cancelled) noexcept;

 private:
  /// Each free parameter's place in its range, from 0 to 1.
  using Genes = std::array<double, kernels::kParameters>;
  struct Member {
    Genes genes;
    double value;
  };

  DifferentialEvolution options_;
  std::vector<Member> members_;
};

}  // namespace beamtrack::detail
