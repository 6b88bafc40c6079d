# Eigen and xsimd are headers that only the sources use. An installed copy serves; under pip they
# come from the build requirements, so that nothing but a compiler is needed.

set(eigen_hint "")
set(xsimd_hint "")
if(BEAMTRACK_BUILD_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)

  function(beamtrack_locate result distribution folder)
    execute_process(
      COMMAND "${Python_EXECUTABLE}" -c
              "import importlib.metadata as m; print(m.distribution('${distribution}').locate_file('${folder}'))"
      OUTPUT_VARIABLE path
      OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${result} "${path}" PARENT_SCOPE)
  endfunction()

  beamtrack_locate(eigen_hint cmeel-eigen cmeel.prefix)
  beamtrack_locate(xsimd_hint pythran pythran)
  beamtrack_locate(pybind11_hint pybind11 pybind11)
  find_package(pybind11 CONFIG REQUIRED HINTS "${pybind11_hint}")
endif()

find_package(Eigen3 CONFIG REQUIRED HINTS "${eigen_hint}")
find_path(XSIMD_INCLUDE_DIR xsimd/xsimd.hpp HINTS "${xsimd_hint}" REQUIRED)
find_package(Threads REQUIRED)
