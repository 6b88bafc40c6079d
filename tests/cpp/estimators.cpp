#include "beamtrack/estimators.hpp"

#include <doctest/doctest.h>

#include <cmath>
#include <stdexcept>
#include <thread>
#include <vector>

#include "allocations.hpp"

namespace beamtrack {
namespace {

std::vector<Estimator> every_estimator(const DetectorArray& array, const Beam& beam) {
  const DifferentialEvolution evolution{.population = 20, .generations = 15};
  return {MaxCount(array),
          Centroid(array),
          UnbiasedCentroid(array, beam),
          AdaptiveCentroid(array, {.power = 2.5, .top = 3}),
          LeastSquares(array, beam),
          LeastSquares(array),
          MaximumLikelihood(array, beam),
          MaximumLikelihood(array, beam, {.optimizer = evolution}),
          MaximumLikelihood(array, {.free = {.sigma_x = true, .sigma_y = true}}),
          PosteriorMean(array, beam)};
}

TEST_CASE("per-frame calls never allocate") {
  for (const std::size_t side : {3U, 8U, 21U}) {
    const DetectorArray array(side, side + 1, {.dark = {0.1}});
    const Beam beam(0.8, 20, 30);
    const std::size_t before_building = allocations();
    std::vector<Estimator> estimators = every_estimator(array, beam);
    Simulator simulator(array, beam);
    std::vector<std::int64_t> counts(array.size());
    const std::size_t before = allocations();
    REQUIRE(before > before_building);
    bool valid = true;
    for (std::uint64_t frame = 0; frame < 6; ++frame) {
      valid = valid && simulator.draw({0.3 * static_cast<double>(frame), -1}, frame, counts);
      if (frame == 5) std::ranges::fill(counts, 0);
      for (Estimator& estimator : estimators) {
        valid = valid && estimator.estimate(counts).status != Status::Invalid;
      }
    }
    CHECK(allocations() == before);
    CHECK(valid);
  }
}

TEST_CASE("every estimator finds a bright beam") {
  const DetectorArray array(9, 13, {.pitch = 2, .center = {100, 0}});
  const Beam beam(1.5, 1e5, 10);
  std::vector<std::int64_t> drawn(array.size());
  REQUIRE(Simulator(array, beam).draw({104, -2}, 0, drawn));
  const std::vector<std::uint16_t> counts(drawn.begin(), drawn.end());
  for (Estimator& estimator : every_estimator(array, beam)) {
    const Fix fix = estimator.estimate(counts);
    CHECK(fix.status == Status::Ok);
    const bool fits = !std::isnan(fix.signal);
    CHECK(std::hypot(fix.x - 104, fix.y + 2) < (fits ? 0.03 : 1));
  }
}

TEST_CASE("a bad frame gets a status") {
  const DetectorArray array(2, 2);
  for (Estimator& estimator : every_estimator(array, Beam(1, 10, 1))) {
    CHECK(estimator.estimate(std::vector<int>{1, 2, 3}).status == Status::Invalid);
    CHECK(estimator.estimate(std::vector<int>{1, 2, 3, -1}).status == Status::Invalid);
    CHECK(estimator.estimate(std::vector<float>{1, 2, NAN, 1}).status == Status::Invalid);
    CHECK(estimator.estimate(std::vector<std::uint8_t>(4)).status == Status::Empty);
  }
}

TEST_CASE("copies work on threads of their own") {
  const DetectorArray array(8, 8);
  const Beam beam(0.8, 50, 90);
  std::vector<std::int64_t> counts(array.size());
  REQUIRE(Simulator(array, beam).draw({1, 1}, 0, counts));
  for (Estimator& estimator : every_estimator(array, beam)) {
    Fix other;
    std::thread thread([&, copy = estimator]() mutable { other = copy.estimate(counts); });
    const Fix own = estimator.estimate(counts);
    thread.join();
    CHECK(own.x == other.x);
  }
}

TEST_CASE("constructors refuse bad arguments") {
  CHECK_THROWS_AS(DetectorArray(0, 4), std::invalid_argument);
  CHECK_THROWS_AS(DetectorArray(2, 2, {.dark = {1, 2, 3}}), std::invalid_argument);
  CHECK_THROWS_AS(Beam(0, 1, 1), std::invalid_argument);
  CHECK_THROWS_AS(AdaptiveCentroid(DetectorArray(2, 2), {.top = 5}), std::invalid_argument);
}

}  // namespace
}  // namespace beamtrack
