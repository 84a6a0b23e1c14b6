/* Yardsticks for the avx512 kernel: itself without shared key loads, and its bare arithmetic. */
#include "bench/mac.h"
#include "bench/mac_limit.h"

#define WIDTH 1
#define mmh_avx512_hash bench_avx512_single
#include "mmh/kernels/avx512.c" // NOLINT(bugprone-suspicious-include)

void bench_avx512_limit(size_t bytes)
{
    BENCH_MULTIPLY_AND_ADD(__m512i, bytes);
}
