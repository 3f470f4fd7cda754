# find_package(subband_aec) gives the targets subband_aec::shared and subband_aec::static.
if(TARGET subband_aec::shared)
  return()
endif()

get_filename_component(_aec_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
add_library(subband_aec::shared SHARED IMPORTED)
add_library(subband_aec::static STATIC IMPORTED)
set_target_properties(subband_aec::shared subband_aec::static PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES "${_aec_prefix}/include")
set_target_properties(subband_aec::shared PROPERTIES IMPORTED_LOCATION "${_aec_prefix}/lib/@SHARED@")
set_target_properties(subband_aec::static PROPERTIES IMPORTED_LOCATION "${_aec_prefix}/lib/@STATIC@")
if(WIN32)
  set_target_properties(subband_aec::shared PROPERTIES IMPORTED_IMPLIB "${_aec_prefix}/lib/subband_aec.lib")
else()
  set_target_properties(subband_aec::static PROPERTIES INTERFACE_LINK_LIBRARIES m)
endif()
unset(_aec_prefix)
