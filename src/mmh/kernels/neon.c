/*
 * The MAC's block hash on little-endian AArch64. The widening multiply-and-add takes neighbouring
 * words, so lane t needs only the key at word offset t.
 */
#include "mmh/kernel.h"

#include <arm_neon.h>

#ifndef WIDTH /* the benchmark builds other widths too */
#define WIDTH 4
#endif
#define STEP_WORDS 4

typedef struct block_sums {
    uint64x2_t lane[MMH_LANES_MAX];
} block_sums;

/* Lanes 0 and 1, and lanes 2 and 3. */
typedef struct block_totals {
    uint64x2_t pair[2];
} block_totals;

typedef struct step_key {
    uint32x4_t at[MMH_LANES_MAX];
} step_key;

MMH_INLINE step_key load_key(const uint32_t *key, size_t width)
{
    (void)width;
    return (step_key){{vld1q_u32(key), vld1q_u32(key + 1), vld1q_u32(key + 2), vld1q_u32(key + 3)}};
}

MMH_INLINE void add_step(block_sums *sums, unsigned lanes, const step_key *key, const uint8_t *data)
{
    uint32x4_t words = vreinterpretq_u32_u8(vld1q_u8(data));
#pragma GCC unroll 4
    for (unsigned t = 0; t < lanes; t++) {
        sums->lane[t] = vmlal_u32(sums->lane[t], vget_low_u32(words), vget_low_u32(key->at[t]));
        sums->lane[t] = vmlal_high_u32(sums->lane[t], words, key->at[t]);
    }
}

/* Adds one message word times key[0..3] to the four totals. */
MMH_INLINE void add_word(block_totals *totals, uint32_t word, const uint32_t *key)
{
    uint32x4_t keys = vld1q_u32(key);
    totals->pair[0] = vmlal_n_u32(totals->pair[0], vget_low_u32(keys), word);
    totals->pair[1] = vmlal_high_n_u32(totals->pair[1], keys, word);
}

MMH_INLINE block_totals end_block(block_sums *sums, unsigned lanes, const uint32_t *key,
                                  mmh_block block)
{
    (void)lanes;
    block_totals totals = {
        {vpaddq_u64(sums->lane[0], sums->lane[1]), vpaddq_u64(sums->lane[2], sums->lane[3])}};
    size_t words = block.size / 4;
    for (size_t i = words - words % STEP_WORDS; i < words; i++)
        add_word(&totals, mmh_load32(block.data + 4 * i), key + i);
    if (block.size < MMH_BLOCK_BYTES)
        add_word(&totals, mmh_block_last_word(block), key + words);
    return totals;
}

MMH_INLINE void reduce_group(const block_totals *totals, unsigned lanes, size_t width,
                             mmh_lanes *hashes)
{
#pragma GCC unroll 4
    for (size_t i = 0; i < width; i++) {
        const uint64x2_t *pair = totals[i].pair;
        mmh_lanes hash = {mmh_reduce32(pair[0][0]), mmh_reduce32(pair[0][1])};
        if (lanes > 2) {
            hash[2] = mmh_reduce32(pair[1][0]);
            hash[3] = mmh_reduce32(pair[1][1]);
        }
        hashes[i] = hash;
    }
}

#include "mmh/kernels/vector_loop.h"

void mmh_neon_hash(const uint32_t *key, unsigned lanes, const mmh_block *blocks, size_t count,
                   mmh_lanes *hashes)
{
    hash_batch(key, lanes, blocks, count, hashes);
}
