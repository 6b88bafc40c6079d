#include "beamtrack/model.hpp"

#include <doctest/doctest.h>

#include <cmath>
#include <numbers>
#include <vector>

namespace beamtrack {
namespace {

TEST_CASE("mean counts match the standard library's error function") {
  constexpr double kSigma = 1.3;
  const auto share = [](double distance) {
    const double scale = kSigma * std::numbers::sqrt2;
    return (std::erfc((distance - 0.5) / scale) - std::erfc((distance + 0.5) / scale)) / 2;
  };
  const DetectorArray array(1, 81, {.center = {40, 0}});
  std::vector<double> means(array.size());
  REQUIRE(Simulator(array, Beam(kSigma, 7, 0)).expected_counts({39.2, 0.4}, means));
  for (std::size_t col = 0; col < means.size(); ++col) {
    const double expected = 7 * share(0.4) * share(std::abs(static_cast<double>(col) - 39.2));
    CHECK(std::abs(means[col] / expected - 1) < 1e-11);
  }
}

TEST_CASE("draws have the mean and variance of a Poisson distribution") {
  for (const double mean : {0.2, 3.0, 30.0, 1e6}) {
    const DetectorArray array(100, 101, {.dark = {mean}});
    std::vector<std::int64_t> counts(array.size());
    REQUIRE(Simulator(array, Beam(1, 0, 0)).draw({}, 0, counts));
    const auto size = static_cast<double>(counts.size());
    double sum = 0;
    double squares = 0;
    for (const std::int64_t count : counts) {
      const double deviation = static_cast<double>(count) - mean;
      sum += deviation;
      squares += deviation * deviation;
    }
    CHECK(std::abs(sum) < 4 * std::sqrt(size * mean));
    CHECK(std::abs(squares - size * mean) < 4 * std::sqrt(size * (mean + 2 * mean * mean)));
  }
}

TEST_CASE("a simulator refuses a wrong size or position") {
  Simulator simulator(DetectorArray(2, 2), Beam(1, 1, 1));
  std::vector<double> means(4);
  CHECK_FALSE(simulator.expected_counts({NAN, 0}, means));
  CHECK_FALSE(simulator.expected_counts({}, std::span(means).first(3)));
}

}  // namespace
}  // namespace beamtrack
