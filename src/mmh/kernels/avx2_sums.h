/* The end of a block on x86, where each of the four lanes has come down to one 64-bit sum. */
#ifndef MMH_KERNELS_AVX2_SUMS_H
#define MMH_KERNELS_AVX2_SUMS_H

#include "mmh/kernel.h"

#ifndef MMH_EMULATED_INTRINSICS
#include <immintrin.h>
#endif

/* Adds up each of four vectors, into one element each. */
MMH_INLINE __m256i mmh_avx2_totals(__m256i a, __m256i b, __m256i c, __m256i d)
{
    __m256i ab = _mm256_add_epi64(_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
    __m256i cd = _mm256_add_epi64(_mm256_unpacklo_epi64(c, d), _mm256_unpackhi_epi64(c, d));
    return _mm256_add_epi64(_mm256_blend_epi32(ab, cd, 0xf0),
                            _mm256_permute2x128_si256(ab, cd, 0x21));
}

MMH_INLINE __m256i mmh_avx2_broadcast(const uint8_t *word)
{
    return _mm256_set1_epi32((int)mmh_load32(word));
}

/* Adds one message word, in every element, times key[0..3] to the four totals. */
MMH_INLINE __m256i mmh_avx2_add_word(__m256i totals, __m256i word, const uint32_t *key)
{
    __m256i keys = _mm256_cvtepu32_epi64(_mm_loadu_si128((const __m128i *)key));
    return _mm256_add_epi64(totals, _mm256_mul_epu32(word, keys));
}

/* mmh_reduce32 of each total. */
MMH_INLINE mmh_lanes mmh_avx2_reduce(__m256i totals)
{
    const __m256i fifteen = _mm256_set1_epi64x(15);
    const __m256i low = _mm256_set1_epi64x(UINT32_MAX);

    /* low - 15 * high, twice: once is signed and above -15 * 2^32; twice is in 0..2^32 + 224. */
    __m256i once = _mm256_sub_epi64(_mm256_and_si256(totals, low),
                                    _mm256_mul_epu32(_mm256_srli_epi64(totals, 32), fifteen));
    __m256i twice = _mm256_sub_epi64(_mm256_and_si256(once, low),
                                     _mm256_mul_epi32(_mm256_srli_epi64(once, 32), fifteen));
    __m256i over = _mm256_cmpgt_epi64(twice, _mm256_set1_epi64x(MMH_PRIME32 - 1));
    __m256i words = _mm256_sub_epi64(twice, _mm256_and_si256(over, fifteen));
    return (mmh_lanes)_mm_shuffle_ps(_mm_castsi128_ps(_mm256_castsi256_si128(words)),
                                     _mm_castsi128_ps(_mm256_extracti128_si256(words, 1)), 0x88);
}

/* mmh_block_last_word in every element, without a trip through the scalar registers. */
MMH_INLINE __m256i mmh_avx2_last_word(mmh_block block)
{
    static const int64_t shifts[4] = {32, 24, 16, 8};
    if (block.size < 4)
        return _mm256_set1_epi32((int)mmh_block_last_word(block));
    __m256i end = _mm256_blend_epi32(mmh_avx2_broadcast(block.data + block.size - 4),
                                     _mm256_set1_epi32(1), 0xaa);
    return _mm256_srlv_epi64(end, _mm256_set1_epi64x(shifts[block.size % 4]));
}

/* Adds the padding word, if the block has one, and reduces. */
MMH_INLINE mmh_lanes mmh_avx2_end_block(__m256i totals, const uint32_t *key, mmh_block block)
{
    if (block.size < MMH_BLOCK_BYTES)
        totals = mmh_avx2_add_word(totals, mmh_avx2_last_word(block), key + block.size / 4);
    return mmh_avx2_reduce(totals);
}

#endif
