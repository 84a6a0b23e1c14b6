/* A hash, a pad or a tag as four words, of which a short tag uses the first few. */
#ifndef MMH_LANES_H
#define MMH_LANES_H

#include "mmh/arithmetic.h"

#include <stdbool.h>

#define MMH_LANES_MAX 4

typedef uint32_t mmh_lanes __attribute__((vector_size(16)));

/* Returns 0 if there is no such tag size. */
static inline unsigned mmh_lanes_of_tag(unsigned tag_bits)
{
    return tag_bits % 32 == 0 && tag_bits <= 32 * MMH_LANES_MAX ? tag_bits / 32 : 0;
}

/* Reads 4 * lanes bytes; the other lanes are zero. */
MMH_INLINE mmh_lanes mmh_lanes_load(const uint8_t *bytes, unsigned lanes)
{
    if (lanes == MMH_LANES_MAX) {
        mmh_lanes all;
        memcpy(&all, bytes, sizeof all);
        return (mmh_lanes){mmh_le32(all[0]), mmh_le32(all[1]), mmh_le32(all[2]), mmh_le32(all[3])};
    }
    return (mmh_lanes){mmh_load32(bytes), lanes > 1 ? mmh_load32(bytes + 4) : 0,
                       lanes > 2 ? mmh_load32(bytes + 8) : 0, 0};
}

/* Writes 4 * lanes bytes. */
MMH_INLINE void mmh_lanes_store(uint8_t *bytes, mmh_lanes value, unsigned lanes)
{
    mmh_lanes little = {mmh_le32(value[0]), mmh_le32(value[1]), mmh_le32(value[2]),
                        mmh_le32(value[3])};
    if (lanes == MMH_LANES_MAX) {
        memcpy(bytes, &little, sizeof little);
        return;
    }
    mmh_store32(bytes, value[0]);
    if (lanes > 1)
        mmh_store32(bytes + 4, value[1]);
    if (lanes > 2)
        mmh_store32(bytes + 8, value[2]);
}

/* Reads a secret and wipes the place where it was. */
MMH_INLINE mmh_lanes mmh_lanes_take(mmh_lanes *secret)
{
    mmh_lanes value = *secret;
    *(volatile mmh_lanes *)secret = (mmh_lanes){0};
    return value;
}

/* Turns hashes, in place, into the bytes that the tree's next level takes: 4 * lanes of each. */
static inline void mmh_lanes_pack(mmh_lanes *hashes, size_t count, unsigned lanes)
{
    if (lanes == MMH_LANES_MAX && mmh_le32(1) == 1)
        return;
    for (size_t i = 0; i < count; i++)
        mmh_lanes_store((uint8_t *)hashes + i * lanes * sizeof(uint32_t), hashes[i], lanes);
}

/* Compares the lanes in use all at once, so that the verdict alone shows in the time taken. */
MMH_INLINE bool mmh_lanes_match(mmh_lanes value, const uint8_t *tag, unsigned lanes)
{
    typedef uint64_t halves __attribute__((vector_size(16)));
    static const mmh_lanes in_use[] = {
        {~0U, 0, 0, 0}, {~0U, ~0U, 0, 0}, {~0U, ~0U, ~0U, 0}, {~0U, ~0U, ~0U, ~0U}};

    halves both = (halves)((value ^ mmh_lanes_load(tag, lanes)) & in_use[lanes - 1]);
    uint64_t difference = both[0] | both[1];
    __asm__("" : "+r"(difference)); /* keeps the compiler from testing one half at a time */
    return difference == 0;
}

#endif
