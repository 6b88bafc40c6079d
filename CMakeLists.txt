cmake_minimum_required(VERSION 3.20)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(beamtrack VERSION ${version} LANGUAGES CXX)

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" top_level)
if(top_level AND NOT SKBUILD)
  set(standalone ON)
else()
  set(standalone OFF)
endif()
option(BEAMTRACK_BUILD_TESTS "Build the C++ tests (needs doctest)" ${standalone})
option(BEAMTRACK_BUILD_PYTHON "Build the Python extension" ${SKBUILD})
option(BEAMTRACK_WARNINGS_AS_ERRORS "Fail on compiler warnings" OFF)

if(top_level AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()

set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

include(cmake/dependencies.cmake)
include(cmake/options.cmake)

add_subdirectory(cpp/src)
include(cmake/install.cmake)

if(BEAMTRACK_BUILD_PYTHON)
  add_subdirectory(cpp/bindings)
endif()
if(BEAMTRACK_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
