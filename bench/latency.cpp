// The time of single calls, on dim 8×8 frames. A call's best time over several runs is the data's
// share; a single run adds the machine's noise.
#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <random>
#include <vector>

#include "beamtrack/beamtrack.hpp"

namespace {

using namespace beamtrack;

constexpr std::size_t kSide = 8;
constexpr std::size_t kCells = kSide * kSide;
constexpr std::size_t kCalls = 20'000;
constexpr int kRuns = 7;
constexpr double kStep = 0.005;

void print_spread(std::vector<double> times) {
  std::ranges::sort(times);
  std::printf(" %.2f | %.2f | %.1f |", times[times.size() / 2], times[times.size() * 999 / 1000],
              times.back());
}

/// Times `call(subject, number)`. Each run starts on a fresh copy of `prototype`.
template <class Subject, class Call>
void report(const char* name, const Subject& prototype, Call call, std::size_t calls = kCalls) {
  using Clock = std::chrono::steady_clock;
  std::vector<double> best(calls, INFINITY);
  std::vector<double> last(calls);
  for (int run = 0; run < kRuns; ++run) {
    Subject subject = prototype;
    for (std::size_t i = 0; i < calls; ++i) {
      const Clock::time_point start = Clock::now();
      call(subject, i);
      last[i] = std::chrono::duration<double, std::micro>(Clock::now() - start).count();
      best[i] = std::min(best[i], last[i]);
    }
  }
  std::printf("| %s |", name);
  print_spread(best);
  print_spread(last);
  std::puts("");
}

/// One frame at each position.
std::vector<std::uint16_t> draw(const DetectorArray& array, const Beam& beam,
                                const std::vector<Point>& positions) {
  Simulator simulator(array, beam);
  std::vector<std::uint16_t> frames;
  std::array<std::int64_t, kCells> frame{};
  for (const Point position : positions) {
    simulator.draw(position, frames.size() / kCells, frame);
    for (const std::int64_t count : frame) frames.push_back(static_cast<std::uint16_t>(count));
  }
  return frames;
}

std::vector<Point> random_walk(std::mt19937_64& random) {
  std::normal_distribution<double> step(0, kStep);
  std::vector<Point> path(1);
  while (path.size() < kCalls) {
    path.push_back({std::clamp(path.back().x + step(random), -0.7, 0.7),
                    std::clamp(path.back().y + step(random), -0.7, 0.7)});
  }
  return path;
}

void report_estimators(const DetectorArray& array, const Beam& beam, std::mt19937_64& random) {
  std::uniform_real_distribution<double> place(-0.7, 0.7);
  std::vector<Point> positions(kCalls);
  for (Point& position : positions) position = {place(random), place(random)};
  const std::vector<std::uint16_t> frames = draw(array, beam, positions);
  const auto estimate = [&](Estimator& estimator, std::size_t i) {
    return estimator.estimate(Counts(frames).subspan(i * kCells, kCells));
  };
  report("Centroid", Centroid(array), estimate);
  report("AUC", UnbiasedCentroid(array, beam), estimate);
  report("MDC", MaxCount(array), estimate);
  report("ACE1", AdaptiveCentroid(array), estimate);
  report("ACE2", AdaptiveCentroid(array, {.top = 3}), estimate);
  report("NLS", LeastSquares(array, beam), estimate);
  report("MLE", MaximumLikelihood(array, beam), estimate);
  report("MLE, beam unknown", MaximumLikelihood(array), estimate);
  report("Posterior mean", PosteriorMean(array, beam), estimate);
  report("MLE by evolution", MaximumLikelihood(array, beam, {.optimizer = DifferentialEvolution{}}),
         estimate, kCalls / 10);
}

void report_tracker(const DetectorArray& array, const Beam& beam, std::mt19937_64& random) {
  const std::vector<std::uint16_t> frames = draw(array, beam, random_walk(random));
  report("Tracker", Tracker(array, beam, {.step_rms = kStep}),
         [&](Tracker& tracker, std::size_t i) {
           return tracker.update(Counts(frames).subspan(i * kCells, kCells));
         });
}

void report_receiver(const DetectorArray& array, std::mt19937_64& random) {
  const Ppm ppm(16);
  const Beam beam(0.2, 8, 8);
  constexpr Point kNoPulse{100, 100};
  std::vector<Point> slots;
  for (const Point position : random_walk(random)) {
    const std::size_t symbol = random() % ppm.order();
    for (std::size_t slot = 0; slot < ppm.order(); ++slot) {
      slots.push_back(slot == symbol ? position : kNoPulse);
    }
  }
  const std::vector<std::uint16_t> counts = draw(array, beam, slots);
  const std::size_t symbol_size = ppm.order() * kCells;

  std::vector<std::vector<std::int64_t>> ticks(kCalls);
  std::vector<std::vector<std::int64_t>> cells(kCalls);
  for (std::size_t i = 0; i < counts.size(); ++i) {
    for (int photon = 0; photon < counts[i]; ++photon) {
      ticks[i / symbol_size].push_back(static_cast<std::int64_t>(i / kCells));
      cells[i / symbol_size].push_back(static_cast<std::int64_t>(i % kCells));
    }
  }

  const Receiver prototype(array, beam, ppm, {.step_rms = kStep});
  std::array<Decision, 4> decisions{};
  report("Receiver, counts", prototype, [&](Receiver& receiver, std::size_t i) {
    return receiver.process(Counts(counts).subspan(i * symbol_size, symbol_size), {decisions});
  });
  report("Receiver, time tags", prototype, [&](Receiver& receiver, std::size_t i) {
    return receiver.process_events(ticks[i], cells[i], {decisions});
  });
}

}  // namespace

int main() {
  const DetectorArray array(kSide, kSide, {.pitch = 2.0 / kSide});
  const Beam beam(0.2, 50, 90);
  std::mt19937_64 random(0);
  std::printf("%s kernels; µs a call, of which reading the clock takes about 0.03\n\n",
              instruction_set().c_str());
  std::puts("| Call | Median | 99.9% | Worst | One run: median | 99.9% | Worst |");
  std::puts("|---|---|---|---|---|---|---|");
  report_estimators(array, beam, random);
  report_tracker(array, beam, random);
  report_receiver(array, random);
}
