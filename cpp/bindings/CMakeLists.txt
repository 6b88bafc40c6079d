file(GLOB sources CONFIGURE_DEPENDS *.cpp)

# Link-time optimisation, which NO_EXTRAS turns off, would mix the instruction sets.
pybind11_add_module(_core MODULE NO_EXTRAS ${sources})
beamtrack_set_options(_core)
target_compile_definitions(_core PRIVATE BEAMTRACK_VERSION="${PROJECT_VERSION}")
target_link_libraries(_core PRIVATE beamtrack Threads::Threads)
install(TARGETS _core DESTINATION beamtrack)

if(SKBUILD)
  # Most of each file's build time goes to pybind11's headers.
  set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 6)
endif()
