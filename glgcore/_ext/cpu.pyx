# cython: language_level=3
"""What this processor and its operating system can run."""

cdef extern from *:
    """
    #if defined(__x86_64__)
    #define SUPPORTS(feature) __builtin_cpu_supports(feature)
    #else
    #define SUPPORTS(feature) 0
    #endif
    #define HAS_AVX2 (SUPPORTS("avx2") && SUPPORTS("fma"))
    #define HAS_AVX512 (HAS_AVX2 && SUPPORTS("avx512f") && SUPPORTS("avx512dq"))
    """
    bint HAS_AVX2
    bint HAS_AVX512


def runnable_variants():
    """The variants of the kernels that would run here, slowest first."""
    return ["baseline"] + ["avx2"] * HAS_AVX2 + ["avx512"] * HAS_AVX512
