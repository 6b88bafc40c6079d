#pragma once

#include <array>
#include <functional>
#include <vector>

#include "beamtrack/estimators.hpp"
#include "model/random.hpp"
#include "search/newton.hpp"
#include "search/scattered.hpp"

namespace beamtrack::detail {

/// Differential evolution, rand/1/bin. Every frame sees the same random numbers, so that its
/// result does not depend on its place in a batch.
class Evolution {
 public:
  /// Throws if an option is out of range.
  Evolution(const Objective& objective, const DifferentialEvolution& options);

  /// The peak that its best member lies on, for the frame that `objective` holds. Not `converged`
  /// if cancelled.
  Optimum search(Objective& objective, WidthRange widths,
                 const std::function<bool()>& cancelled) noexcept;

 private:
  /// Each free parameter's place in its range, from 0 to 1.
  using Genes = std::array<double, kernels::kParameters>;
  struct Member {
    Genes genes;
    double value;
  };

  void seed(Random& random) noexcept;
  void breed(Random& random) noexcept;
  /// Each of the offspring takes its parent's place, unless it is worse. False if cancelled.
  bool select(Objective& objective, WidthRange widths,
              const std::function<bool()>& cancelled) noexcept;

  DifferentialEvolution options_;
  std::size_t genes_;
  std::vector<Member> members_;
  std::vector<Genes> offspring_;
  Scattered scattered_;
  std::vector<Spot> spots_;
  Index work_since_poll_ = 0;
};

}  // namespace beamtrack::detail
