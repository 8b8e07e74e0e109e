if(ESP_PLATFORM)
  idf_component_register(SRCS ecgcs.c ecgcs_log.c INCLUDE_DIRS .)
  return()
endif()
if(COMMAND zephyr_library AND ZEPHYR_CURRENT_MODULE_DIR)
  zephyr_include_directories(.)
  zephyr_library()
  zephyr_library_sources(ecgcs.c ecgcs_log.c)
  return()
endif()

cmake_minimum_required(VERSION 3.13)
project(ecgcs C)

# In your firmware: add_subdirectory(this folder), then target_link_libraries(app PRIVATE ecgcs).
add_library(ecgcs STATIC ecgcs.c ecgcs_log.c)
target_include_directories(ecgcs PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_compile_features(ecgcs PUBLIC c_std_99)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
  add_executable(example example.c)
  target_link_libraries(example PRIVATE ecgcs)

  file(STRINGS ecgcs_config.h offers_log REGEX "define ECGCS_LOG ")
  if(UNIX AND offers_log)
    add_executable(logger logger.c)
    target_link_libraries(logger PRIVATE ecgcs)
  endif()

  enable_testing()
  add_test(NAME encode
    COMMAND example out.ecs ${CMAKE_CURRENT_SOURCE_DIR}/test_samples.txt)
  add_test(NAME same_bytes
    COMMAND ${CMAKE_COMMAND} -E compare_files out.ecs ${CMAKE_CURRENT_SOURCE_DIR}/test_stream.ecs)
  set_tests_properties(same_bytes PROPERTIES DEPENDS encode)
endif()
