cmake_minimum_required(VERSION 3.21)
project(hlorasp LANGUAGES C CXX)

option(HLORASP_CHECKED "Bounds checks, AddressSanitizer and UBSan" OFF)
option(HLORASP_RACES "ThreadSanitizer" OFF)
set(HLORASP_TRANSLATED "" CACHE PATH "Another build folder, whose target `translate` has run Cython")

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
if(CMAKE_CROSSCOMPILING AND SKBUILD_SOABI)
  set(Python_SOABI ${SKBUILD_SOABI})  # and not that of the Python that runs Cython
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_C_VISIBILITY_PRESET hidden)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(KERNELS ${CMAKE_CURRENT_SOURCE_DIR}/src/hlorasp/_kernels)

# The kernels use GCC's built-in functions and vectors. On Windows clang-cl has them, and takes GCC's flags by a prefix.
if(NOT CMAKE_C_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "hlorasp needs GCC or Clang, not ${CMAKE_C_COMPILER_ID}. "
                      "On Windows, add the C++ Clang tools in the Visual Studio Installer, and use clang-cl.")
elseif(MSVC)
  set(GNU /clang:)
endif()

include(CheckCCompilerFlag)
check_c_compiler_flag(${GNU}-fcx-limited-range HAS_LIMITED_RANGE)
add_compile_options(${GNU}-fno-math-errno $<$<BOOL:${HAS_LIMITED_RANGE}>:${GNU}-fcx-limited-range>)
if(WIN32)
  if(NOT HAS_LIMITED_RANGE)  # complex products would call a library that clang-cl does not link
    message(FATAL_ERROR "On Windows hlorasp needs Clang 18 or later, as in Visual Studio 17.12.")
  endif()
  add_compile_definitions(CYTHON_CCOMPLEX=1)
  include_directories(${KERNELS}/windows)
else()
  link_libraries(m)
endif()

set(DIRECTIVES language_level=3,cdivision=True,cpow=True,wraparound=False,auto_pickle=False)
if(HLORASP_RACES)
  add_compile_options(-O1 -g -fsanitize=thread)
  add_link_options(-fsanitize=thread)
endif()
if(HLORASP_CHECKED)
  add_compile_definitions(HLORASP_CHECKED=1)
  add_compile_options(-O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
else()
  string(APPEND DIRECTIVES ,boundscheck=False,initializedcheck=False)
endif()

include(CheckSymbolExists)
check_symbol_exists(__x86_64__ "" TARGETS_X86_64)

function(add_instruction_set folder name)
  add_library(${folder}_${name} OBJECT ${KERNELS}/${folder}/loops.cpp)
  target_include_directories(${folder}_${name} PRIVATE ${KERNELS})
  target_compile_definitions(${folder}_${name} PRIVATE SIMD_TABLE=${folder}_${name} SIMD_NAME="${name}")
  list(TRANSFORM ARGN PREPEND "${GNU}")
  target_compile_options(${folder}_${name} PRIVATE ${GNU}-ffp-contract=fast ${ARGN})
  target_sources(${folder} PRIVATE $<TARGET_OBJECTS:${folder}_${name}>)
endfunction()

# A folder's loops.cpp is built once per instruction set; its select.cpp picks one for the module at run time.
function(add_vectorized_loops folder module)
  add_library(${folder} STATIC ${KERNELS}/${folder}/select.cpp)
  target_include_directories(${folder} PRIVATE ${KERNELS})
  target_link_libraries(${module} PRIVATE ${folder})
  add_instruction_set(${folder} portable)
  if(TARGETS_X86_64)
    target_compile_definitions(${folder} PRIVATE SIMD_X86)
    add_instruction_set(${folder} avx2 -mavx2 -mfma)
    add_instruction_set(${folder} avx512 -mavx2 -mfma -mavx512f -mavx512vl)
  endif()
endfunction()

# SciPy names the integer type of its BLAS from release 1.18 on. Before that it is int.
execute_process(
  COMMAND ${Python_EXECUTABLE} -c "import scipy, os; print(os.path.dirname(scipy.__file__), end='')"
  OUTPUT_VARIABLE SCIPY COMMAND_ERROR_IS_FATAL ANY)
file(STRINGS ${SCIPY}/linalg/cython_blas.pxd NAMES_BLAS_INT REGEX "blas_int")
if(NAMES_BLAS_INT)
  set(BLAS_INT "from scipy.linalg.cython_blas cimport blas_int")
else()
  set(BLAS_INT "ctypedef int blas_int")
endif()
file(CONFIGURE OUTPUT blas_integer.pxd CONTENT "${BLAS_INT}\n")

file(GLOB_RECURSE MODULES CONFIGURE_DEPENDS RELATIVE ${KERNELS} ${KERNELS}/*.pyx)
foreach(module ${MODULES})
  get_filename_component(name ${module} NAME_WE)
  get_filename_component(folder ${module} DIRECTORY)
  if(HLORASP_TRANSLATED)
    set(source ${HLORASP_TRANSLATED}/${name}.c)
  else()
    set(source ${CMAKE_CURRENT_BINARY_DIR}/${name}.c)
    add_custom_command(
      OUTPUT ${source}
      COMMAND Python::Interpreter -m cython --depfile -X ${DIRECTIVES} -I ${CMAKE_CURRENT_SOURCE_DIR}/src
              -I ${CMAKE_CURRENT_BINARY_DIR} ${KERNELS}/${module} -o ${source}
      DEPENDS ${KERNELS}/${module}
      DEPFILE ${source}.dep
      VERBATIM)
  endif()
  list(APPEND SOURCES ${source})
  python_add_library(${name} MODULE WITH_SOABI ${source})
  target_include_directories(${name} PRIVATE ${KERNELS})
  install(TARGETS ${name} DESTINATION hlorasp/_kernels/${folder})
endforeach()
add_custom_target(translate DEPENDS ${SOURCES})

add_vectorized_loops(simd dense)
add_vectorized_loops(smoothing smoother)
