cmake_minimum_required(VERSION 3.18...3.31)
project(offerset LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)
include(native/falconn.cmake)

# Without fused multiply-adds every instruction set rounds alike, so all give the same answers.
add_compile_options(-ffp-contract=off -fno-math-errno)
set(warnings -Wall -Wextra)

include_directories(native)
file(GLOB sources CONFIGURE_DEPENDS native/*/*.cpp)
list(FILTER sources EXCLUDE REGEX "/kernels\\.cpp$")  # compiled below, once for each instruction set
nanobind_add_module(_native NOMINSIZE ${sources})
target_compile_options(_native PRIVATE ${warnings})
target_link_libraries(_native PRIVATE Threads::Threads)
# FALCONN bundles Eigen 3.3.4, which uses parts of the standard library that libc++ drops in C++20.
target_compile_definitions(_native PRIVATE EIGEN_MPL2_ONLY _LIBCPP_DISABLE_DEPRECATION_WARNINGS
  _LIBCPP_ENABLE_CXX20_REMOVED_NEGATORS _LIBCPP_ENABLE_CXX20_REMOVED_TYPE_TRAITS)
target_include_directories(_native SYSTEM PRIVATE ${FALCONN}/include ${FALCONN}/external/eigen)

function(add_kernels name)
  add_library(kernels_${name} OBJECT native/kernels/kernels.cpp)
  target_compile_definitions(kernels_${name} PRIVATE OFFERSET_ISA=${name})
  # Integer lanes wrap, as the instructions do. UBSan would otherwise check them one by one.
  target_compile_options(kernels_${name} PRIVATE ${warnings} -fwrapv ${ARGN})
  target_link_libraries(_native PRIVATE kernels_${name})
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx2 -mavx2)
  add_kernels(avx512 -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vnni)
endif()

install(TARGETS _native LIBRARY DESTINATION offerset)
set(licenses ${SKBUILD_METADATA_DIR}/licenses/licenses)
install(FILES ${FALCONN}/LICENSE.txt DESTINATION ${licenses} RENAME FALCONN.txt)
install(FILES ${FALCONN}/include/falconn/ffht/LICENSE.md DESTINATION ${licenses} RENAME FFHT.txt)
file(GLOB nanobind_license ${nanobind_DIR}/../../nanobind-*.dist-info/licenses/LICENSE)
install(FILES ${nanobind_license} DESTINATION ${licenses} RENAME nanobind.txt)
