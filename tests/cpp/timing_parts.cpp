// The parts of the slot clock, each alone.
#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <random>

#include "link/clock_loop.hpp"

namespace beamtrack::detail {
namespace {

TEST_CASE("a slot grid is exact for a fraction") {
  const SlotGrid grid(1000, {25, 2});
  for (std::uint64_t tick = 0; tick < 100; ++tick)
    CHECK(grid.slot_at(1000 + tick) == tick * 2 / 25);
  CHECK(grid.after(3).first_tick() == 1038);
  CHECK(grid.after(3).slot_at(1049) == 0);
  CHECK(grid.after(3).slot_at(1050) == 1);
  CHECK(grid.after(3).before(4).ticks_after(grid) == -12.5);
  std::array<std::uint64_t, 4> ticks{};
  grid.after(1).first_ticks(3, ticks);
  CHECK(ticks == std::array<std::uint64_t, 4>{1013, 1050, 1088, 1125});
  CHECK(grid.adjusted(-0.25, 10.5, 640).after(2).ticks_after(grid) == 20.75);
}

TEST_CASE("the slot search finds the phase and the rate of pulses, and nothing in even light") {
  constexpr double kOffset = -70e-6;
  constexpr double kPhase = 0.3;
  constexpr std::uint64_t kSlots = 20000;
  const SlotGrid nominal(0, 1000);
  for (const double pulse : {0.0, 4.0}) {
    std::mt19937_64 random(1);
    std::uniform_real_distribution<double> uniform;
    SlotSearch search(nominal, 10, 1e-4);
    for (std::uint64_t slot = 0; slot < kSlots; ++slot) {
      std::exponential_distribution<double> wait(0.5 + (uniform(random) < 0.1 ? pulse : 0));
      double within = wait(random);
      while (within < 1) {
        const double time = kPhase + (static_cast<double>(slot) + within) * (1 + kOffset);
        search.add(static_cast<std::uint64_t>(1000 * time), 1.0);
        within += wait(random);
      }
    }
    const auto found = search.estimate(nominal.after(kSlots));
    REQUIRE(found.has_value() == (pulse > 0));
    if (!found) continue;
    CHECK(std::abs(found->offset.position - kOffset) < 4 * std::sqrt(found->offset.variance));
    CHECK(std::abs(std::remainder(found->delay.position - kPhase - kSlots * kOffset, 1.0)) < 0.1);
  }
}

TEST_CASE("the pulse shape learns a narrow pulse, and then measures its delay") {
  constexpr double kSigma = 0.1;
  constexpr auto kPhases = static_cast<double>(PulseShape::kPhases);
  std::mt19937_64 random(1);
  PulseShape shape(16, 4, 1e-3);
  const auto observe = [&](double delay, bool learn) {
    std::normal_distribution<double> time(0.5 + delay, kSigma);
    for (int i = 0; i < 2000; ++i) {
      const auto phase = static_cast<Index>(std::clamp(time(random), 0.0, 0.99) * kPhases);
      const double density = shape.densities()[2 * phase];
      shape.add(phase, 1e4, {density / (1 + 1e4 * density), 0});
    }
    return shape.take_delay(learn);
  };
  for (int i = 0; i < 40; ++i) observe(0, true);
  CHECK(shape.densities()[PulseShape::kPhases] == doctest::Approx(0.399 / kSigma).epsilon(0.06));
  CHECK(shape.split() < 0.01);
  const AdaptiveFilter::Observation late = observe(0.03, false);
  CHECK(std::abs(late.gradient / late.information - 0.03) < 0.008);
}

/// A monitor that has seen 640 symbols of 8-PPM with 2 guard slots, whose pulses come `late`.
TimingMonitor monitor_after(bool given, double late) {
  TimingMonitor monitor(Ppm(8, {.guard_slots = 2}), given);
  std::mt19937_64 random(1);
  const double spilled = late - std::floor(late);
  for (int block = 0; block < 20; ++block) {
    std::array<double, 320> slots{};
    for (std::size_t symbol = 0; symbol < 32; ++symbol) {
      const std::size_t slot = 10 * symbol + random() % 8 + static_cast<std::size_t>(late);
      slots[slot % 320] += 20 * (1 - spilled);
      slots[(slot + 1) % 320] += 20 * spilled;
    }
    PlainScores scores(10);
    for (Index slot = 0; slot < 320; ++slot) {
      const double score = slots[static_cast<std::size_t>(slot)];
      if (score > 0) scores.add(place_at(slot / 10, slot % 10), score);
    }
    monitor.add(scores, {.symbols = 32, .beam_locked = true});
  }
  return monitor;
}

TEST_CASE("the timing monitor believes right timing alone, and finds the better start") {
  for (const bool given : {false, true}) {
    CHECK(monitor_after(given, 0).locked());
    CHECK(monitor_after(given, 0.1).locked());
    CHECK_FALSE(monitor_after(given, 0.5).likely());
    CHECK_FALSE(monitor_after(given, 3).likely());
  }
  CHECK(monitor_after(false, 0).better_start() == 0);
  CHECK(monitor_after(false, 3).better_start() == 3);
}

}  // namespace
}  // namespace beamtrack::detail
