/* The kernels of mmh_hash_blocks: MMH32 or NMH32 of many blocks of one length. */
#ifndef MMH_KERNELS_HASH_KERNEL_H
#define MMH_KERNELS_HASH_KERNEL_H

#include "mmh/arithmetic.h"

#include <stdbool.h>

typedef struct mmh_hash_job {
    const uint32_t *key;
    size_t lane_stride; /* in key words */
    size_t words;       /* in a block; even for NMH32 */
    unsigned lanes;
    bool nmh;
} mmh_hash_job;

/* Writes each block's lanes as little-endian words. Reads nothing outside the count blocks. */
typedef void mmh_hash_kernel(const mmh_hash_job *job, const uint8_t *data, size_t count,
                             uint8_t *out);

mmh_hash_kernel mmh_portable_blocks, mmh_neon_blocks, mmh_avx2_blocks;

/* One lane's sum mod 2^64, over the words of a block from first on. */
MMH_INLINE uint64_t mmh_hash_sum(bool nmh, const uint32_t *key, const uint8_t *block, size_t first,
                                 size_t words)
{
    uint64_t sum = 0;
    if (nmh) {
        for (size_t i = first; i < words; i += 2)
            sum += (uint64_t)(uint32_t)(mmh_load32(block + 4 * i) + key[i]) *
                   (uint32_t)(mmh_load32(block + 4 * i + 4) + key[i + 1]);
        return sum;
    }
#pragma GCC unroll 4
    for (size_t i = first; i < words; i++)
        sum += (uint64_t)mmh_load32(block + 4 * i) * key[i];
    return sum;
}

#endif
