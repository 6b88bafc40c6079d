include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

# A wheel keeps the C++ package inside the Python one, where beamtrack.cmake_dir() finds it.
if(SKBUILD)
  set(include_dir beamtrack/include)
  set(library_dir beamtrack/lib)
else()
  set(include_dir ${CMAKE_INSTALL_INCLUDEDIR})
  set(library_dir ${CMAKE_INSTALL_LIBDIR})
endif()
set(package_dir ${library_dir}/cmake/beamtrack)

install(DIRECTORY cpp/include/ DESTINATION ${include_dir})
install(
  TARGETS beamtrack
  EXPORT beamtrack
  ARCHIVE DESTINATION ${library_dir}
  INCLUDES DESTINATION ${include_dir})
install(
  EXPORT beamtrack
  NAMESPACE beamtrack::
  FILE beamtrackConfig.cmake
  DESTINATION ${package_dir})
write_basic_package_version_file(${PROJECT_BINARY_DIR}/beamtrackConfigVersion.cmake
                                 COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/beamtrackConfigVersion.cmake DESTINATION ${package_dir})
