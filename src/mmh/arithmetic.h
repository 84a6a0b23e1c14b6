/* Little-endian words and the reduction modulo 2^32 + 15, all in constant time. */
#ifndef MMH_ARITHMETIC_H
#define MMH_ARITHMETIC_H

#include <stdint.h>
#include <string.h>

#define MMH_PRIME32 ((UINT64_C(1) << 32) + 15)

/* For code that is quick only once its constant arguments are folded in. */
#define MMH_INLINE static inline __attribute__((always_inline))

/* Converts between the host's byte order and little-endian, either way. */
static inline uint32_t mmh_le32(uint32_t word)
{
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    return __builtin_bswap32(word);
#else
    return word;
#endif
}

static inline uint32_t mmh_load32(const uint8_t *bytes)
{
    uint32_t word;
    memcpy(&word, bytes, sizeof word);
    return mmh_le32(word);
}

static inline void mmh_store32(uint8_t *bytes, uint32_t word)
{
    word = mmh_le32(word);
    memcpy(bytes, &word, sizeof word);
}

/* sum mod (2^32 + 15), exactly. */
static inline uint64_t mmh_mod_prime32(uint64_t sum)
{
    /*
     * 2^32 is -15, so the high half folds into the low one. Multiples of the prime keep both
     * folds from going negative: once < 17 * 2^32, and twice < 2 * prime.
     */
    uint64_t once = (sum & UINT32_MAX) + 15 * (MMH_PRIME32 - (sum >> 32));
    uint64_t twice = (once & UINT32_MAX) + MMH_PRIME32 - 15 * (once >> 32);
    uint64_t less = twice - MMH_PRIME32;
    return less + (MMH_PRIME32 & (0 - (less >> 63)));
}

/* The last step of MMH32: sum mod (2^32 + 15) mod 2^32. */
static inline uint32_t mmh_reduce32(uint64_t sum)
{
    return (uint32_t)mmh_mod_prime32(sum);
}

#endif
