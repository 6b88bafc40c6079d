file(GLOB sources CONFIGURE_DEPENDS *.cpp)

# Link-time optimisation, which NO_EXTRAS turns off, would mix the instruction sets.
pybind11_add_module(_core MODULE NO_EXTRAS ${sources})
beamtrack_set_options(_core)
beamtrack_unite(_core)
# Nearly all of it runs once a call or once an import, and more optimisation only slows the build.
if(NOT MSVC)
  target_compile_options(_core PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1>)
endif()
target_compile_definitions(_core PRIVATE BEAMTRACK_VERSION="${PROJECT_VERSION}")
target_link_libraries(_core PRIVATE beamtrack Threads::Threads)
install(TARGETS _core DESTINATION beamtrack)
