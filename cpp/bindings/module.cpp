#include "module.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace beamtrack::bindings;
  module.attr("__version__") = BEAMTRACK_VERSION;
  bind_model(module.def_submodule("model"));
  bind_estimators(module.def_submodule("estimators"));
  bind_analysis(module.def_submodule("analysis"));
  bind_link(module.def_submodule("link"));
  bind_coding(module.def_submodule("coding"));
  bind_csv(module.def_submodule("csv"));
}
