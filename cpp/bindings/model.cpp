#include "beamtrack/model.hpp"

#include "beamtrack/instruction_set.hpp"
#include "long_work.hpp"
#include "module.hpp"

namespace beamtrack::bindings {
namespace {

template <class T>
std::vector<T> to_vector(const Dense<T>& map) {
  return {map.data(), map.data() + map.size()};
}

DetectorArray make_array(std::size_t rows, std::size_t cols, double pitch,
                         std::pair<double, double> center, double fill,
                         const Dense<double>& efficiency, const Dense<double>& dark,
                         const Dense<std::uint8_t>& mask) {
  return {rows,
          cols,
          {.pitch = pitch,
           .center = {center.first, center.second},
           .fill = fill,
           .efficiency = to_vector(efficiency),
           .dark = to_vector(dark),
           .mask = to_vector(mask)}};
}

/// Fills `frames` rows of cells. `x` and `y` hold one position for all of them, or one each.
template <class T, class Fill>
py::array_t<T> each_frame(const DetectorArray& array, const Dense<double>& x,
                          const Dense<double>& y, std::size_t frames, Fill fill) {
  const std::size_t cells = array.size();
  py::array_t<T> out({frames, cells});
  const std::span<T> values(out.mutable_data(), frames * cells);
  const std::size_t step = x.size() > 1 ? 1 : 0;
  bool filled = true;
  LongWork().run(frames, frames_in_chunk(cells), 1, [&](auto, std::size_t first, std::size_t last) {
    for (std::size_t frame = first; frame < last && filled; ++frame) {
      filled = fill(Point{x.data()[frame * step], y.data()[frame * step]}, frame,
                    values.subspan(frame * cells, cells));
    }
  });
  if (!filled) {
    throw py::value_error("signal, background and dark must give no cell a mean above 1e15");
  }
  return out;
}

py::array_t<double> expected_counts(const DetectorArray& array, const Beam& beam,
                                    const Dense<double>& x, const Dense<double>& y,
                                    std::size_t frames) {
  Simulator simulator(array, beam);
  return each_frame<double>(array, x, y, frames, [&](Point at, auto, std::span<double> means) {
    return simulator.expected_counts(at, means);
  });
}

py::array_t<std::int64_t> simulate(const DetectorArray& array, const Beam& beam,
                                   const Dense<double>& x, const Dense<double>& y,
                                   std::size_t frames, std::uint64_t seed,
                                   std::uint64_t first_frame) {
  Simulator simulator(array, beam, seed);
  return each_frame<std::int64_t>(array, x, y, frames,
                                  [&](Point at, std::size_t frame, std::span<std::int64_t> counts) {
                                    return simulator.draw(at, first_frame + frame, counts);
                                  });
}

}  // namespace

void bind_model(py::module_ module) {
  module.attr("MAX_CELLS") = DetectorArray::kMaxCells;
  py::class_<DetectorArray>(module, "DetectorArray").def(py::init(&make_array));
  py::class_<Beam>(module, "Beam")
      .def(py::init([](double sigma_x, double sigma_y, double signal, double background) {
        return Beam({sigma_x, sigma_y}, signal, background);
      }));
  py::class_<FreeParameters>(module, "FreeParameters")
      .def(py::init<bool, bool, bool, bool, bool>());
  module.def("expected_counts", &expected_counts);
  module.def("simulate", &simulate);
  module.def("photons_from_power", &photons_from_power);
  module.def("sigma_from_waist", &sigma_from_waist);
  module.def("instruction_sets", &instruction_sets);
  module.def("instruction_set", &instruction_set);
  module.def("use_instruction_set", &use_instruction_set);
}

}  // namespace beamtrack::bindings
