# The compiler options of every target in this project.
function(beamtrack_set_options target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 /utf-8)
  else()
    # Neither flag changes a result; they let the compiler inline and vectorise.
    target_compile_options(${target} PRIVATE -fno-math-errno -fno-trapping-math)
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wpedantic -Wshadow -Wconversion)
  endif()
  if(BEAMTRACK_WARNINGS_AS_ERRORS)
    target_compile_options(${target} PRIVATE $<IF:$<BOOL:${MSVC}>,/WX,-Werror>)
  endif()
endfunction()

# Most of a file's build time goes to headers, so a target's sources are compiled as one. Their
# private names must then differ.
function(beamtrack_unite target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ${BEAMTRACK_UNITY_BUILD}
                                             UNITY_BUILD_BATCH_SIZE 0)
endfunction()
