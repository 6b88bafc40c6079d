// The parts of the receiver, each alone.
#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <random>
#include <vector>

#include "link/background_map.hpp"
#include "link/slot_table.hpp"

namespace beamtrack::detail {
namespace {

TEST_CASE("the slot table gives the posteriors of its scores") {
  const DetectorArray array(1, 1);
  SlotTable table(cells_of(array), Ppm(3, {.guard_slots = 1}), 0);
  const std::array<double, 4> scores{0, 2, 1, 9};
  for (Index slot = 0; slot < 4; ++slot) {
    table.scores()[place_at(5, slot)] = scores[static_cast<std::size_t>(slot)];
  }
  table.decide_tags(4, 6);
  const double total = 1 + std::exp(2.0) + std::exp(1.0);
  CHECK(table.verdict(4, 0).blind);
  CHECK(table.verdict(5, 0).symbol == 1);
  CHECK(table.verdict(5, 0).total == doctest::Approx(std::log(total)).epsilon(1e-4));
  CHECK(table.posteriors()[place_at(5, 2)] == doctest::Approx(std::exp(1.0) / total).epsilon(1e-4));
  CHECK(table.posteriors()[place_at(5, 3)] == 0);
}

/// About three photons a symbol, in order of time and in guard slots too, some of which tie.
std::vector<kernels::Photon> few_photons(Index slots, std::mt19937_64& random) {
  std::vector<Index> times(90);
  for (Index& time : times) {
    time = std::uniform_int_distribution<Index>(0, 32 * slots * kernels::kPhases - 1)(random);
  }
  times.insert(times.end(), times.begin(), times.begin() + 10);
  std::ranges::sort(times);
  std::vector<kernels::Photon> photons;
  for (const Index time : times) {
    const Index slot = time / kernels::kPhases;
    photons.push_back(
        static_cast<kernels::Photon>(place_at(slot / slots, slot % slots)) << kernels::kPlaceShift |
        static_cast<kernels::Photon>(time % kernels::kPhases) << kernels::kPhaseShift);
  }
  return photons;
}

/// All that a table says of a block of photons, which it has decided from them or from every slot.
std::vector<double> results_of(SlotTable& table, Photons photons, bool neighbours, bool listed) {
  table.begin(32, false);
  for (const kernels::Photon photon : photons) {
    table.scores()[place_of(photon)] += 2.25;
    if (neighbours) table.scores()[neighbour_of(photon)] += 0.5;
  }
  listed ? table.decide_tags(0, 32, photons, neighbours) : table.decide_tags(0, 32);
  constexpr std::size_t kLlrs = std::size_t{32} * 50;
  std::vector<double> results(kLlrs + std::size_t{32} * 6);
  SlotTable::Confidences confidence{};
  confidence.fill(0.9);
  table.write_log_likelihoods(0, 32, 3, confidence, results.data());
  table.write_bit_llrs(0, 32, confidence, &results[kLlrs]);
  for (Index symbol = 0; symbol < 32; ++symbol) {
    const auto [slot, blind, best, total, purity] = table.verdict(symbol, symbol);
    results.insert(results.end(),
                   {static_cast<double>(slot), blind ? 1.0 : 0.0, best, total, purity});
  }
  for (const kernels::Photon photon : photons) {
    results.push_back(table.posteriors()[place_of(photon)]);
    if (neighbours) results.push_back(table.posteriors()[neighbour_of(photon)]);
  }
  return results;
}

TEST_CASE("the slots that photons count for give the same bits as all the slots") {
  const DetectorArray array(1, 1);
  std::mt19937_64 random(1);
  for (const std::size_t guard_slots : {0U, 3U}) {
    for (const bool neighbours : {false, true}) {
      const Ppm ppm(50, {.guard_slots = guard_slots});
      SlotTable listed(cells_of(array), ppm, 0);
      SlotTable all = listed;
      for (int block = 0; block < 50; ++block) {
        const auto photons = few_photons(static_cast<Index>(ppm.slots()), random);
        CHECK(results_of(listed, photons, neighbours, true) ==
              results_of(all, photons, neighbours, false));
      }
    }
  }
}

TEST_CASE("a photon is weighed by the pulse's density, at any contrast") {
  std::array<float, 2 * kernels::kPhases> densities{};
  densities[10] = 3;
  densities[11] = 0.25;
  const kernels::Photon photon = kernels::Photon{5} << kernels::kPhaseShift;
  for (int power = -400; power < 800; ++power) {
    const double contrast = std::exp(power / 17.0);
    std::array<double, 2 + kernels::kSpare> weights{};
    std::array<float, 2 + kernels::kSpare> gains{};
    kernels::active().link->weigh_by_shape(
        {&photon, 1, &contrast, densities.data(), weights.data(), gains.data()});
    for (std::size_t i = 0; i < 2; ++i) {
      const double density = densities[10 + i];
      const double weight = std::log1p(contrast * density);
      CHECK(std::abs(weights[i] - weight) <= 1e-6 * weight + kernels::kWeightStep / 2);
      CHECK(std::abs(gains[i] * (1 + contrast * density) / density - 1) < 1e-6);
    }
  }
}

TEST_CASE("the background map learns a hot cell, leaves out the pulses, and follows a change") {
  const DetectorArray array(2, 2);
  const Cells& cells = cells_of(array);
  BackgroundMap map(cells, 1);
  CellTallies tallies(cells);
  for (const double hot : {5.0, 0.1, 2.0}) {
    constexpr double kSlots = 32 * 15;
    for (int block = 0; block < 40; ++block) {
      std::ranges::fill(tallies.total, 0.1 * kSlots);
      tallies.total[1] = hot * kSlots;
      tallies.total[2] += tallies.pulse[2] = 300;
      map.collect(tallies, Window::whole(cells), true);
      map.advance(tallies, 32, kSlots, (hot + 0.3) * kSlots + 300);
    }
    std::array<double, 4> means{};
    map.write(means);
    CHECK(means[1] / hot == doctest::Approx(1).epsilon(0.01));
    CHECK(means[2] / 0.1 == doctest::Approx(1).epsilon(0.01));
  }
}

}  // namespace
}  // namespace beamtrack::detail
