# The toolchain of a sanitizer build. EFM_SANITIZE is the list for -fsanitize. It is Clang, which has libFuzzer.
set(CMAKE_C_COMPILER clang)
set(CMAKE_CXX_COMPILER clang++)
set(CMAKE_TRY_COMPILE_PLATFORM_VARIABLES EFM_SANITIZE)
set(CMAKE_EXE_LINKER_FLAGS_INIT -fuse-ld=lld)  # GNU ld is slow on the many sections of instrumented code.

# Clang 14 cannot compile a coroutine with the `function` check. Recycled frames would hide a use after free.
# Warnings are left to the plain build and to the lint.
set(CMAKE_CXX_FLAGS_INIT "-fsanitize=${EFM_SANITIZE} -fno-sanitize=function -fno-sanitize-recover=all \
-fsized-deallocation -D_GLIBCXX_ASSERTIONS -DBOOST_ASIO_DISABLE_AWAITABLE_FRAME_RECYCLING -gline-tables-only -w")
set(CMAKE_CXX_FLAGS_RELEASE -O0 CACHE STRING "Instrumented code is slow to optimise")

# The guard is the only C. PostgreSQL loads it and has no sanitizer runtime, so undefined behaviour traps instead.
set(CMAKE_C_FLAGS_INIT "-fsanitize=undefined -fsanitize-trap=undefined -gline-tables-only -w")
set(CMAKE_C_FLAGS_RELEASE -O1 CACHE STRING "")
