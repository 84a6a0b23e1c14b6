/* Yardsticks for the avx2 kernel: itself without shared key loads, and its bare arithmetic. */
#include "bench/mac.h"
#include "bench/mac_limit.h"

#define WIDTH 1
#define mmh_avx2_hash bench_avx2_single
#include "mmh/kernels/avx2.c" // NOLINT(bugprone-suspicious-include)

void bench_avx2_limit(size_t bytes)
{
    BENCH_MULTIPLY_AND_ADD(__m256i, bytes);
}
