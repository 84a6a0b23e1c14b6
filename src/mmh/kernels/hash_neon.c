/* mmh_hash_blocks on little-endian AArch64, with the widening multiply-and-add. */
#include "mmh/kernels/hash_kernel.h"

#include <arm_neon.h>

#define STEP_WORDS 8

MMH_INLINE uint64x2_t add_products(uint64x2_t sum, uint32x4_t a, uint32x4_t b)
{
    return vmlal_high_u32(vmlal_u32(sum, vget_low_u32(a), vget_low_u32(b)), a, b);
}

MMH_INLINE uint64_t sum_lane(bool nmh, const uint32_t *key, const uint8_t *block, size_t words)
{
    uint64x2_t sums[2] = {vdupq_n_u64(0), vdupq_n_u64(0)};
    size_t i = 0;

    for (; i + STEP_WORDS <= words; i += STEP_WORDS) {
        uint32x4_t first = vreinterpretq_u32_u8(vld1q_u8(block + 4 * i));
        uint32x4_t second = vreinterpretq_u32_u8(vld1q_u8(block + 4 * i + 16));
        if (nmh) {
            first = vaddq_u32(first, vld1q_u32(key + i));
            second = vaddq_u32(second, vld1q_u32(key + i + 4));
            sums[0] = add_products(sums[0], vuzp1q_u32(first, second), vuzp2q_u32(first, second));
        } else {
            sums[0] = add_products(sums[0], first, vld1q_u32(key + i));
            sums[1] = add_products(sums[1], second, vld1q_u32(key + i + 4));
        }
    }
    return vaddvq_u64(vaddq_u64(sums[0], sums[1])) + mmh_hash_sum(nmh, key, block, i, words);
}

void mmh_neon_blocks(const mmh_hash_job *job, const uint8_t *data, size_t count, uint8_t *out)
{
    for (size_t b = 0; b < count; b++) {
        const uint8_t *block = data + 4 * b * job->words;
        for (size_t t = 0; t < job->lanes; t++) {
            const uint32_t *key = job->key + t * job->lane_stride;
            uint64_t sum = job->nmh ? sum_lane(true, key, block, job->words)
                                    : sum_lane(false, key, block, job->words);
            mmh_store32(out + 4 * (b * job->lanes + t), mmh_reduce32(sum));
        }
    }
}
