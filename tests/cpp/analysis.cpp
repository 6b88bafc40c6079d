#include "beamtrack/analysis.hpp"

#include <doctest/doctest.h>

#include <cmath>
#include <numeric>
#include <stdexcept>

namespace beamtrack {
namespace {

DetectorArray paper_array() { return {4, 4, {.pitch = 0.5}}; }

TEST_CASE("the bound and the exact errors on the paper's array") {
  const DetectorArray array = paper_array();
  CHECK(std::abs(CramerRao(array, Beam(0.2, 50, 90)).bound({0.15, 0.15}).xx - 2.8523e-3) < 5e-8);
  const Beam beam(0.2, 10, 18);
  CHECK(std::abs(max_count_error(array, beam, {0.4, 0.4}).mse - 0.15674850) < 5e-9);
  CHECK(std::abs(centroid_error(array, beam, {0.4, 0.4}).mse - 0.15450675) < 5e-9);
  CHECK(std::abs(unbiased_centroid_error(array, beam, {0.4, 0.4}, beam).mse - 0.15070967) < 5e-9);
}

TEST_CASE("ties of every size and the empty frame add up to one") {
  const MaxCountTies ties = max_count_ties(paper_array(), Beam(0.2, 0, 3), {});
  double total = ties.empty;
  for (const auto& row : ties.by_size) total = std::accumulate(row.begin(), row.end(), total);
  CHECK(std::abs(ties.empty - std::exp(-3.0)) < 1e-14);
  CHECK(std::abs(total - 1) < 1e-12);
}

TEST_CASE("a run of trials can be split at will") {
  const Centroid centroid(paper_array());
  const auto errors = [&](std::uint64_t first, std::uint64_t trials) {
    return count_symbol_errors(centroid, Beam(0.2, 5, 9), 4,
                               {.trials = trials, .first_trial = first});
  };
  CHECK(errors(0, 300) > 0);
  CHECK(errors(0, 300) + errors(300, 700) == errors(0, 1000));
}

TEST_CASE("endless trials stop when cancelled") {
  int polls = 0;
  const ErrorSample sample =
      sample_errors(Centroid(paper_array()), Beam(0.2, 5, 9),
                    {.trials = UINT64_MAX, .cancelled = [&] { return ++polls > 3; }});
  CHECK(sample.squared.mean > 0);
}

TEST_CASE("the analysis refuses a position that is not finite") {
  const Beam beam(0.2, 5, 9);
  CHECK_THROWS_AS(slot_weights(paper_array(), beam, {NAN, 0}), std::invalid_argument);
  CHECK_THROWS_AS(max_count_probabilities(paper_array(), beam, {0, NAN}), std::invalid_argument);
}

}  // namespace
}  // namespace beamtrack
