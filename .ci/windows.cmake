# Windows x86-64 from Debian: Clang with MinGW's headers and libraries. MinGW's own GCC misaligns the AVX it spills.
set(CMAKE_SYSTEM_NAME Windows)
set(CMAKE_SYSTEM_PROCESSOR AMD64)
set(CMAKE_C_COMPILER clang-19)
set(CMAKE_CXX_COMPILER clang++-19)
set(CMAKE_C_COMPILER_TARGET x86_64-w64-mingw32)
set(CMAKE_CXX_COMPILER_TARGET x86_64-w64-mingw32)
set(CMAKE_RC_COMPILER x86_64-w64-mingw32-windres)
set(CMAKE_STRIP x86_64-w64-mingw32-strip CACHE FILEPATH "")

file(GLOB MINGW_GCC /usr/lib/gcc/x86_64-w64-mingw32/*-posix)
set(CMAKE_C_FLAGS_INIT -DMS_WIN64)  # pyconfig.h knows this only from Microsoft's compiler
set(CMAKE_CXX_FLAGS_INIT "-isystem ${MINGW_GCC}/include/c++ -isystem ${MINGW_GCC}/include/c++/x86_64-w64-mingw32")
set(CMAKE_EXE_LINKER_FLAGS_INIT "-fuse-ld=lld-19 -static -L${MINGW_GCC}")
set(CMAKE_MODULE_LINKER_FLAGS_INIT ${CMAKE_EXE_LINKER_FLAGS_INIT})
