#include <doctest/doctest.h>

#include <cmath>
#include <vector>

#include "search/objective.hpp"

namespace beamtrack::detail {
namespace {

using namespace kernels;

/// `spot` moved by `first` and `second` along two parameters, in the kernels' units.
Spot moved(Spot spot, int i, double first, int j, double second) {
  double step[kParameters] = {};
  step[i] += first;
  step[j] += second;
  return {spot.x + step[kX] * spot.sigma_x,       spot.y + step[kY] * spot.sigma_y,
          spot.signal * std::exp(step[kSignal]),  spot.background + step[kBackground],
          spot.sigma_x * std::exp(step[kSigmaX]), spot.sigma_y * std::exp(step[kSigmaY])};
}

TEST_CASE("analytic derivatives match numerical ones") {
  ArrayOptions options{.fill = 0.8};
  std::vector<int> counts;
  for (int cell = 0; cell < 5 * 11; ++cell) {
    options.efficiency.push_back(0.5 + 0.1 * (cell % 6));
    options.dark.push_back(0.2 * (cell % 3));
    options.mask.push_back(cell == 20 ? 1 : 0);
    counts.push_back(cell * 7 % 5);
  }
  const DetectorArray array(5, 11, options);
  // Near an edge, where the beam's total count changes with its position.
  const Spot spot{9.7, 0.6, 40, 0.7, 1.1, 0.6};
  const FreeParameters all{.signal = true, .background = true, .sigma_x = true, .sigma_y = true};
  for (const Loss loss : {kPoisson, kSquares}) {
    for (const FreeParameters& free : {FreeParameters{}, all}) {
      Objective objective(cells_of(array), Beam({1.1, 0.6}, 40, 0.7 * 55), loss, free);
      REQUIRE(objective.load(counts));
      CellSums sums;
      objective.expand(spot, sums);
      constexpr double kStep = 1e-4;
      for (int i = 0; i < objective.freedom().count(); ++i) {
        for (int j = 0; j <= i; ++j) {
          const auto at = [&](double first, double second) {
            return objective.value(moved(spot, i, first * kStep, j, second * kStep));
          };
          const double bend = (at(1, -1) + at(-1, 1) - at(1, 1) - at(-1, -1)) / (4 * kStep * kStep);
          CHECK(sums.curvature[i][j] == doctest::Approx(bend).epsilon(1e-5));
          CHECK(sums.gradient[i] == doctest::Approx((at(1, 0) - at(-1, 0)) / (2 * kStep)));
        }
      }
    }
  }
}

TEST_CASE("single precision gives the same sums, within the rounding that it admits") {
  const FreeParameters all{.signal = true, .background = true, .sigma_x = true, .sigma_y = true};
  for (const std::size_t cols : {1U, 4U, 7U, 19U}) {
    ArrayOptions options{.fill = 0.8};
    std::vector<int> counts;
    for (int cell = 0; cell < static_cast<int>(5 * cols); ++cell) {
      options.efficiency.push_back(0.5 + 0.1 * (cell % 6));
      options.dark.push_back(0.2 * (cell % 3));
      options.mask.push_back(cell == 2 ? 1 : 0);
      counts.push_back(cell * 7 % 11);
    }
    const DetectorArray array(5, cols, options);
    for (const FreeParameters& free : {FreeParameters{}, all}) {
      for (const double sigma : {0.25, 1.0, 6.0}) {
        const auto width = static_cast<double>(cols);
        Objective objective(cells_of(array), Beam(sigma, 40, 3 * 5 * width), kPoisson, free);
        REQUIRE(objective.load(counts));
        const Spot spot{0.83 * width, 0.6, 40, 3, sigma, sigma};
        CellSums exact;
        CellSums rough;
        CHECK(objective.expand(spot, exact) == 0);
        const double rounding = objective.expand(spot, rough, Objective::Precision::Rough);
        CHECK(std::abs(rough.value - exact.value) < rounding);
        CHECK(std::abs(objective.value(spot, Objective::Precision::Rough) - exact.value) <
              rounding);
        for (int i = 0; i < objective.freedom().count(); ++i) {
          CHECK(rough.gradient[i] == doctest::Approx(exact.gradient[i]).epsilon(2e-5));
          for (int j = 0; j <= i; ++j) {
            CHECK(rough.curvature[i][j] == doctest::Approx(exact.curvature[i][j]).epsilon(2e-5));
          }
        }
      }
    }
  }
}

}  // namespace
}  // namespace beamtrack::detail
