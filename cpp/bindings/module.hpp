// Each area has a submodule of `beamtrack._core`, a file here, and a stub in
// python/beamtrack/_core.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <span>

namespace beamtrack::bindings {

namespace py = pybind11;

/// An argument that is converted, if need be, to a C-ordered array of T.
template <class T>
using Dense = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> span_of(const Dense<T>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

void bind_model(py::module_ module);
void bind_estimators(py::module_ module);
void bind_analysis(py::module_ module);
void bind_link(py::module_ module);
void bind_coding(py::module_ module);
void bind_csv(py::module_ module);

}  // namespace beamtrack::bindings
