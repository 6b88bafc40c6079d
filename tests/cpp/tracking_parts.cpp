// The acquisition, the beam filter and their loop, each alone, on frames of mean counts.
#include <doctest/doctest.h>

#include <cmath>

#include "tracking/tracking_loop.hpp"

namespace beamtrack::detail {
namespace {

/// In cells from the array's corner. The background is one photon a cell.
struct Scene {
  explicit Scene(double signal, Point at = {5.3, 2.1}) : counts(cells.size) {
    const auto share = [](Index cell, double centre) {
      const double low = (static_cast<double>(cell) - centre) / std::sqrt(2.0);
      return (std::erf(low + 1 / std::sqrt(2.0)) - std::erf(low)) / 2;
    };
    for (Index i = 0; i < cells.size; ++i) {
      counts[i] = 1 + signal * share(i % 8, at.x) * share(i / 8, at.y);
    }
  }

  [[nodiscard]] Measurement measurement(Evidence evidence = {100, 100}) const {
    return {.exposure = {1, 1, 1},
            .noise = {1, cells.dark.data()},
            .counts = counts.data(),
            .window = Window::whole(cells),
            .evidence = evidence,
            .survey = counts.data()};
  }

  DetectorArray array{8, 8};
  Beam beam{1, 50, 64};
  const Cells& cells = cells_of(array);
  Buffer<double> counts;
};

/// How many surveys a search takes to propose the beam, or 0 if it never does.
int surveys_to_find(const Scene& scene) {
  Acquisition acquisition(scene.cells, scene.beam, 256, 1);
  for (int i = 1; i <= 256; ++i) {
    if (const auto found = acquisition.add(scene.measurement())) {
      CHECK(std::hypot(found->position.x - 5.3, found->position.y - 2.1) < 0.01);
      return i;
    }
  }
  return 0;
}

TEST_CASE("a search finds a bright beam at once, a faint one in time, and none in even light") {
  CHECK(surveys_to_find(Scene(100)) == 1);
  CHECK(surveys_to_find(Scene(3)) >= 16);
  CHECK(surveys_to_find(Scene(0)) == 0);
}

TEST_CASE("the beam filter converges on the position and the signal") {
  const Scene scene(80);
  BeamFilter filter(scene.cells, scene.cells.spot_of(scene.beam), 0.01);
  filter.start({{4.8, 2.5}, {0.3, 0, 0.3}, 50, 1, {}, 1}, 1);
  BeamTemplate beam(scene.cells, scene.beam);
  for (int i = 0; i < 200; ++i) {
    beam.place(filter.predict(1, 1), Window::whole(scene.cells));
    filter.update(scene.measurement(), beam);
  }
  const Track track = filter.track(0);
  CHECK(std::hypot(track.x + 4 - 5.3, track.y + 4 - 2.1) < 0.01);
  CHECK(track.signal == doctest::Approx(80).epsilon(0.01));
  filter.coast(1000);
  CHECK(filter.track(0).covariance.xx > track.covariance.xx);
}

TEST_CASE("the tracking loop locks on no spot without robust evidence") {
  const Scene scene(100);
  for (const double robust : {0.0, 100.0}) {
    TrackingLoop loop(scene.cells, scene.beam, 0.01, 1);
    for (int i = 0; i < 20; ++i) {
      loop.predict(1, 1);
      loop.update(scene.measurement({100, robust}));
    }
    CHECK(loop.locked() == (robust > 0));
  }
}

}  // namespace
}  // namespace beamtrack::detail
