# MMH_KERNEL(NAME, FLAGS, CONDITION, HEADER, STATEMENT)
# If the preprocessor's CONDITION holds and STATEMENT compiles with FLAGS: defines HAVE_KERNEL_NAME,
# sets the conditional KERNEL_NAME, and puts FLAGS in NAME_CFLAGS.
AC_DEFUN([MMH_KERNEL], [
  AC_CACHE_CHECK([whether the $1 kernel can be built], [mmh_cv_kernel_$1], [
    mmh_saved_CFLAGS=$CFLAGS
    CFLAGS="$CFLAGS $2"
    AC_COMPILE_IFELSE([AC_LANG_PROGRAM([[
#if !($3)
#error another architecture
#endif
#include <$4>
]], [[$5]])], [mmh_cv_kernel_$1=yes], [mmh_cv_kernel_$1=no])
    CFLAGS=$mmh_saved_CFLAGS
  ])
  AS_IF([test "$mmh_cv_kernel_$1" = yes], [
    AC_DEFINE([HAVE_KERNEL_$1], [1], [Define if the $1 kernel is built.])
    $1_CFLAGS="$2"
  ])
  AC_SUBST([$1_CFLAGS])
  AM_CONDITIONAL([KERNEL_$1], [test "$mmh_cv_kernel_$1" = yes])
])

# MMH_KERNELS
# Decides which vector kernels the compiler can build for the host.
AC_DEFUN([MMH_KERNELS], [
  MMH_KERNEL([AVX2], [-mavx2], [defined __x86_64__], [immintrin.h],
    [volatile __m256i v = _mm256_setzero_si256(); v = _mm256_mul_epu32(v, v);])
  MMH_KERNEL([AVX512], [-mavx2 -mavx512f], [defined __x86_64__ && defined HAVE_KERNEL_AVX2],
    [immintrin.h], [volatile __m512i v = _mm512_setzero_si512(); v = _mm512_mul_epu32(v, v);])
  MMH_KERNEL([NEON], [], [defined __aarch64__ && defined __AARCH64EL__], [arm_neon.h],
    [volatile uint64x2_t v = vdupq_n_u64(0); v = vpaddq_u64(v, v);])
])
