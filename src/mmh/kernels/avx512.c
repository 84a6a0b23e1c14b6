/*
 * The MAC's block hash on AVX-512F: the AVX2 method, twice as wide and with masked loads. Blocks
 * end in pairs, since the eight totals of two fill one vector.
 */
#include "mmh/kernel.h"

#ifndef MMH_EMULATED_INTRINSICS
#include <immintrin.h>
#endif

#ifndef WIDTH /* the benchmark builds other widths too */
#define WIDTH 4
#endif
#define STEP_WORDS 16

typedef struct block_sums {
    __m512i lane[MMH_LANES_MAX];
} block_sums;

/* Two parts of each lane's total, in the order 0 1 0 1 2 3 2 3. */
typedef __m512i block_totals;

typedef struct step_key {
    __m512i at[MMH_LANES_MAX + 1];
} step_key;

/* Keeps the compiler from loading the vector again at each use. */
MMH_INLINE __m512i load_once(const void *address)
{
    __m512i vector = _mm512_loadu_si512(address);
#ifndef MMH_EMULATED_INTRINSICS
    __asm__("" : "+v"(vector));
#endif
    return vector;
}

MMH_INLINE step_key load_key(const uint32_t *key, size_t width)
{
    if (width == 1) {
        /* A block alone waits on unaligned loads, not on the multipliers: trade two for shifts. */
        __m512i at_0 = load_once(key);
        __m512i at_2 = load_once(key + 2);
        return (step_key){{at_0, _mm512_srli_epi64(at_0, 32), at_2, _mm512_srli_epi64(at_2, 32),
                           _mm512_loadu_si512(key + 4)}};
    }
    return (step_key){{_mm512_loadu_si512(key), _mm512_loadu_si512(key + 1),
                       _mm512_loadu_si512(key + 2), _mm512_loadu_si512(key + 3),
                       _mm512_loadu_si512(key + 4)}};
}

MMH_INLINE void add_words(block_sums *sums, unsigned lanes, const step_key *key, __m512i even)
{
    __m512i odd = _mm512_srli_epi64(even, 32);
#pragma GCC unroll 4
    for (unsigned t = 0; t < lanes; t++) {
        __m512i both = _mm512_add_epi64(_mm512_mul_epu32(even, key->at[t]),
                                        _mm512_mul_epu32(odd, key->at[t + 1]));
        sums->lane[t] = _mm512_add_epi64(sums->lane[t], both);
    }
}

MMH_INLINE void add_step(block_sums *sums, unsigned lanes, const step_key *key, const uint8_t *data)
{
    add_words(sums, lanes, key, load_once(data));
}

/* Each quarter of the result holds the sum of that quarter of a, and then of b. */
MMH_INLINE __m512i add_within_quarters(__m512i a, __m512i b)
{
    return _mm512_add_epi64(_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b));
}

/* Adds neighbouring quarters: a's make the low half of the result, and b's the high half. */
MMH_INLINE __m512i add_quarters(__m512i a, __m512i b)
{
    return _mm512_add_epi64(_mm512_shuffle_i32x4(a, b, 0x88), _mm512_shuffle_i32x4(a, b, 0xdd));
}

/* The padded last word times its four key words, as totals. */
MMH_INLINE block_totals last_word_totals(const uint32_t *key, mmh_block block)
{
    static const int64_t shifts[4] = {32, 24, 16, 8};
    __m512i keys = _mm512_maskz_permutexvar_epi32(
        0x0505, _mm512_setr_epi64(0, 1, 0, 0, 2, 3, 0, 0),
        _mm512_castsi128_si512(_mm_loadu_si128((const __m128i *)(key + block.size / 4))));
    if (__builtin_expect(block.size < 4, 0))
        return _mm512_mul_epu32(keys, _mm512_set1_epi32((int)mmh_block_last_word(block)));
    /* As mmh_block_last_word, without a trip through the scalar registers. */
    __m512i end = _mm512_mask_set1_epi32(_mm512_set1_epi32(1), 0x5555,
                                         (int)mmh_load32(block.data + block.size - 4));
    return _mm512_mul_epu32(keys,
                            _mm512_srlv_epi64(end, _mm512_set1_epi64(shifts[block.size % 4])));
}

MMH_INLINE block_totals end_block(block_sums *sums, unsigned lanes, const uint32_t *key,
                                  mmh_block block)
{
    size_t words = block.size / 4;
    size_t left = words % STEP_WORDS;
    if (left != 0) {
        /* A masked load neither reads nor faults on the words that it leaves out. */
        step_key loaded = load_key(key + words - left, 1);
        __mmask16 present = (__mmask16)((1U << left) - 1);
        add_words(sums, lanes, &loaded,
                  _mm512_maskz_loadu_epi32(present, block.data + 4 * (words - left)));
    }
    block_totals totals = add_quarters(add_within_quarters(sums->lane[0], sums->lane[1]),
                                       add_within_quarters(sums->lane[2], sums->lane[3]));
    if (block.size < MMH_BLOCK_BYTES)
        totals = _mm512_add_epi64(totals, last_word_totals(key, block));
    return totals;
}

/* The hashes of two blocks, by the steps of mmh_avx2_reduce. */
MMH_INLINE __m256i reduce_pair(block_totals first, block_totals second)
{
    const __m512i fifteen = _mm512_set1_epi64(15);
    const __m512i low = _mm512_set1_epi64(UINT32_MAX);
    __m512i totals = add_quarters(first, second);
    __m512i once = _mm512_sub_epi64(_mm512_and_si512(totals, low),
                                    _mm512_mul_epu32(_mm512_srli_epi64(totals, 32), fifteen));
    __m512i twice = _mm512_sub_epi64(_mm512_and_si512(once, low),
                                     _mm512_mul_epi32(_mm512_srli_epi64(once, 32), fifteen));
    /* Below the prime, the difference wraps around and loses. */
    __m512i less = _mm512_sub_epi64(twice, _mm512_set1_epi64(MMH_PRIME32));
    return _mm512_cvtepi64_epi32(_mm512_min_epu64(twice, less));
}

MMH_INLINE void reduce_group(const block_totals *totals, unsigned lanes, size_t width,
                             mmh_lanes *hashes)
{
    (void)lanes;
    if (width == 1)
        hashes[0] = (mmh_lanes)_mm256_castsi256_si128(reduce_pair(totals[0], totals[0]));
#pragma GCC unroll 2
    for (size_t i = 0; i + 1 < width; i += 2)
        _mm256_storeu_si256((__m256i *)&hashes[i], reduce_pair(totals[i], totals[i + 1]));
}

#include "mmh/kernels/vector_loop.h"

void mmh_avx512_hash(const uint32_t *key, unsigned lanes, const mmh_block *blocks, size_t count,
                     mmh_lanes *hashes)
{
    hash_batch(key, lanes, blocks, count, hashes);
}
