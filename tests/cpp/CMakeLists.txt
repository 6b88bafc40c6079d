find_package(doctest CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(beamtrack_tests ${sources})
beamtrack_set_options(beamtrack_tests)
target_include_directories(beamtrack_tests PRIVATE ${PROJECT_SOURCE_DIR}/cpp/src)
target_link_libraries(beamtrack_tests PRIVATE beamtrack doctest::doctest Threads::Threads)
add_test(NAME beamtrack_tests COMMAND beamtrack_tests)
