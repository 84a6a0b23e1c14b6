/*
 * Blocks are short, so adding up a vector and reducing cost as much as the products. Four blocks
 * therefore share each key load, one transposing addition and one reduction.
 */
#include "mmh/kernels/avx2_sums.h"
#include "mmh/kernels/hash_kernel.h"

#define WIDTH 4
#define STEP_WORDS 8
#define USUAL_WORDS 32
#define PREFETCH_BYTES 2048

/* Constants in each use, so that each gets code of its own. */
typedef struct variant {
    bool nmh;
    size_t blocks; /* at once: 1 or WIDTH */
    size_t lanes;  /* at once: 1 or 2 */
} variant;

MMH_INLINE __m256i load(const void *address)
{
    return _mm256_loadu_si256(address);
}

/* The multiplier takes the even words of a vector, so the odd ones are shifted down. */
MMH_INLINE __m256i products(bool nmh, __m256i words, __m256i key)
{
    if (nmh) {
        words = _mm256_add_epi32(words, key);
        return _mm256_mul_epu32(words, _mm256_srli_epi64(words, 32));
    }
    __m256i odd = _mm256_mul_epu32(_mm256_srli_epi64(words, 32), _mm256_srli_epi64(key, 32));
    return _mm256_add_epi64(_mm256_mul_epu32(words, key), odd);
}

/* Adds the words that fill no step, and gives a lane's hash of each block. */
MMH_INLINE mmh_lanes finish(variant at_once, const __m256i *sums, const uint32_t *key,
                            const uint8_t *data, size_t words)
{
    __m256i totals = mmh_avx2_totals(sums[0], sums[1], sums[2], sums[3]);
    if (words % STEP_WORDS != 0) {
        uint64_t tails[WIDTH] = {0};
        for (size_t b = 0; b < at_once.blocks; b++)
            tails[b] = mmh_hash_sum(at_once.nmh, key, data + 4 * b * words,
                                    words - words % STEP_WORDS, words);
        totals = _mm256_add_epi64(totals, load(tails));
    }
    return mmh_avx2_reduce(totals);
}

MMH_INLINE void store(variant at_once, const mmh_lanes *hashes, size_t lanes, uint8_t *out)
{
    if (at_once.blocks == WIDTH && lanes == 1) {
        memcpy(out, hashes, sizeof *hashes);
    } else if (at_once.blocks == WIDTH && at_once.lanes == 2 && lanes == 2) {
        __m128i first = (__m128i)hashes[0];
        __m128i second = (__m128i)hashes[1];
        _mm_storeu_si128((__m128i *)out, _mm_unpacklo_epi32(first, second));
        _mm_storeu_si128((__m128i *)(out + 16), _mm_unpackhi_epi32(first, second));
    } else {
        for (size_t b = 0; b < at_once.blocks; b++) {
            for (size_t t = 0; t < at_once.lanes; t++)
                mmh_store32(out + 4 * (b * lanes + t), hashes[t][b]);
        }
    }
}

MMH_INLINE void hash_lanes(variant at_once, mmh_hash_job job, size_t first, const uint8_t *data,
                           uint8_t *out)
{
    const uint32_t *keys[2] = {job.key + first * job.lane_stride,
                               job.key + (first + at_once.lanes - 1) * job.lane_stride};
    __m256i sums[2][WIDTH] = {0};
    mmh_lanes hashes[2];

#pragma GCC unroll 4
    for (size_t i = 0; i + STEP_WORDS <= job.words; i += STEP_WORDS) {
        if (at_once.blocks == WIDTH) {
            /* The hardware's prefetcher loses track of four blocks read side by side. */
            const uint8_t *ahead = data + PREFETCH_BYTES + 4 * (job.words + i) * WIDTH;
            __builtin_prefetch(ahead);
            __builtin_prefetch(ahead + 64);
        }
#pragma GCC unroll 4
        for (size_t b = 0; b < at_once.blocks; b++) {
            __m256i step = load(data + 4 * (b * job.words + i));
#pragma GCC unroll 2
            for (size_t t = 0; t < at_once.lanes; t++)
                sums[t][b] =
                    _mm256_add_epi64(sums[t][b], products(at_once.nmh, step, load(keys[t] + i)));
        }
    }
#pragma GCC unroll 2
    for (size_t t = 0; t < at_once.lanes; t++)
        hashes[t] = finish(at_once, sums[t], keys[t], data, job.words);
    store(at_once, hashes, job.lanes, out + 4 * first);
}

MMH_INLINE void hash_group(bool nmh, size_t blocks, mmh_hash_job job, const uint8_t *data,
                           uint8_t *out)
{
    size_t t = 0;
    for (; t + 2 <= job.lanes; t += 2)
        hash_lanes((variant){nmh, blocks, 2}, job, t, data, out);
    if (t < job.lanes)
        hash_lanes((variant){nmh, blocks, 1}, job, t, data, out);
}

MMH_INLINE void hash_all(bool nmh, mmh_hash_job job, const uint8_t *data, size_t count,
                         uint8_t *out)
{
    size_t b = 0;
    if (job.words == USUAL_WORDS && job.lanes == 1) {
        /* The published setting gets a loop of its own, which unrolls completely. */
        const mmh_hash_job usual = {job.key, 0, USUAL_WORDS, 1, nmh};
        for (; b + WIDTH <= count; b += WIDTH)
            hash_group(nmh, WIDTH, usual, data + 4 * b * USUAL_WORDS, out + 4 * b);
    }
    for (; b + WIDTH <= count; b += WIDTH)
        hash_group(nmh, WIDTH, job, data + 4 * b * job.words, out + 4 * b * job.lanes);
    for (; b < count; b++)
        hash_group(nmh, 1, job, data + 4 * b * job.words, out + 4 * b * job.lanes);
}

void mmh_avx2_blocks(const mmh_hash_job *job, const uint8_t *data, size_t count, uint8_t *out)
{
    if (job->nmh)
        hash_all(true, *job, data, count, out);
    else
        hash_all(false, *job, data, count, out);
}
