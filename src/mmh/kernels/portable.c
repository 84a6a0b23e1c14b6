/* The MAC's block hash in plain C: the kernel of last resort, and the measure of the others. */
#include "mmh/kernel.h"

MMH_INLINE void add_word(uint64_t *sums, unsigned lanes, uint64_t word, const uint32_t *key)
{
#pragma GCC unroll 4
    for (unsigned lane = 0; lane < lanes; lane++)
        sums[lane] += word * key[lane];
}

MMH_INLINE mmh_lanes hash_block(const uint32_t *key, unsigned lanes, mmh_block block)
{
    uint64_t sums[MMH_LANES_MAX] = {0};
    size_t words = block.size / 4;
#pragma GCC unroll 4
    for (size_t i = 0; i < words; i++)
        add_word(sums, lanes, mmh_load32(block.data + 4 * i), key + i);
    if (block.size < MMH_BLOCK_BYTES)
        add_word(sums, lanes, mmh_block_last_word(block), key + words);
    return (mmh_lanes){mmh_reduce32(sums[0]), mmh_reduce32(sums[1]), mmh_reduce32(sums[2]),
                       mmh_reduce32(sums[3])};
}

void mmh_portable_hash(const uint32_t *key, unsigned lanes, const mmh_block *blocks, size_t count,
                       mmh_lanes *hashes)
{
    for (size_t i = 0; i < count; i++)
        hashes[i] = lanes <= 2 ? hash_block(key, 2, blocks[i]) : hash_block(key, 4, blocks[i]);
}
