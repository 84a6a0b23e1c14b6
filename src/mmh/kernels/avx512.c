/* The MAC's block hash on AVX-512F: the AVX2 method, twice as wide and with masked loads. */
#include "mmh/kernels/avx2_sums.h"

#ifndef WIDTH /* the benchmark builds other widths too */
#define WIDTH 4
#endif
#define STEP_WORDS 16

typedef struct block_sums {
    __m512i lane[MMH_LANES_MAX];
} block_sums;

typedef struct step_key {
    __m512i at[MMH_LANES_MAX + 1];
} step_key;

MMH_INLINE step_key load_key(const uint32_t *key, size_t width)
{
    (void)width;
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
    add_words(sums, lanes, key, _mm512_loadu_si512(data));
}

MMH_INLINE __m256i halve(__m512i sums)
{
    return _mm256_add_epi64(_mm512_castsi512_si256(sums), _mm512_extracti64x4_epi64(sums, 1));
}

MMH_INLINE mmh_lanes finish(block_sums *sums, unsigned lanes, const uint32_t *key, mmh_block block)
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
    __m256i totals = mmh_avx2_totals(halve(sums->lane[0]), halve(sums->lane[1]),
                                     halve(sums->lane[2]), halve(sums->lane[3]));
    return mmh_avx2_end_block(totals, key, block);
}

#include "mmh/kernels/vector_loop.h"

void mmh_avx512_hash(const uint32_t *key, unsigned lanes, const mmh_block *blocks, size_t count,
                     mmh_lanes *hashes)
{
    hash_batch(key, lanes, blocks, count, hashes);
}
