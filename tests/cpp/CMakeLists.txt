find_package(doctest CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(beamtrack_tests ${sources})
beamtrack_set_options(beamtrack_tests)
beamtrack_unite(beamtrack_tests)
# These two set up doctest and replace the allocator, which no other file may see.
set_source_files_properties(main.cpp allocations.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(beamtrack_tests PRIVATE ${PROJECT_SOURCE_DIR}/cpp/src)
target_link_libraries(beamtrack_tests PRIVATE beamtrack doctest::doctest Threads::Threads)
add_test(NAME beamtrack_tests COMMAND beamtrack_tests)

# Optimising doctest itself takes long, and gains nothing.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS $<$<NOT:$<BOOL:${MSVC}>>:-O0>)
