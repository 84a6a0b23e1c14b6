/*
 * Blocks are short, so adding up a vector and reducing cost as much as the products. Four blocks
 * therefore share each key load, one transposing addition and one reduction.
 */
#include "mmh/kernels/avx2_sums.h"
#include "mmh/kernels/hash_kernel.h"

#define WIDTH 4
#define STEP_WORDS 8

MMH_INLINE __m256i load(const void *address)
{
    return _mm256_loadu_si256(address);
}

/* The multiplier takes the even words of a vector, so the odd ones are shifted down. */
MMH_INLINE __m256i products(bool nmh, __m256i words, __m256i key, __m256i odd_key)
{
    if (nmh) {
        words = _mm256_add_epi32(words, key);
        return _mm256_mul_epu32(words, _mm256_srli_epi64(words, 32));
    }
    return _mm256_add_epi64(_mm256_mul_epu32(words, key),
                            _mm256_mul_epu32(_mm256_srli_epi64(words, 32), odd_key));
}

/* One lane of width blocks. */
MMH_INLINE mmh_lanes hash_lane(bool nmh, unsigned width, const uint32_t *key, const uint8_t *data,
                               size_t words)
{
    __m256i sums[WIDTH] = {0};
    size_t i = 0;

    for (; i + STEP_WORDS <= words; i += STEP_WORDS) {
        __m256i even_key = load(key + i);
        __m256i odd_key = _mm256_srli_epi64(even_key, 32);
#pragma GCC unroll 4
        for (unsigned b = 0; b < width; b++) {
            __m256i step = load(data + 4 * (b * words + i));
            sums[b] = _mm256_add_epi64(sums[b], products(nmh, step, even_key, odd_key));
        }
    }
    __m256i totals = mmh_avx2_totals(sums[0], sums[1], sums[2], sums[3]);
    if (i < words) {
        uint64_t tails[WIDTH] = {0};
        for (unsigned b = 0; b < width; b++)
            tails[b] = mmh_hash_sum(nmh, key, data + 4 * (b * words), i, words);
        totals = _mm256_add_epi64(totals, _mm256_setr_epi64x((int64_t)tails[0], (int64_t)tails[1],
                                                             (int64_t)tails[2], (int64_t)tails[3]));
    }
    return mmh_avx2_reduce(totals);
}

MMH_INLINE void hash_group(bool nmh, unsigned width, mmh_hash_job job, const uint8_t *data,
                           uint8_t *out)
{
    for (size_t t = 0; t < job.lanes; t++) {
        mmh_lanes hashes = hash_lane(nmh, width, job.key + t * job.lane_stride, data, job.words);
        if (job.lanes == 1) {
            memcpy(out, &hashes, width * sizeof(uint32_t));
            return;
        }
#pragma GCC unroll 4
        for (size_t b = 0; b < width; b++)
            mmh_store32(out + 4 * (b * job.lanes + t), hashes[b]);
    }
}

MMH_INLINE void hash_all(bool nmh, mmh_hash_job job, const uint8_t *data, size_t count,
                         uint8_t *out)
{
    size_t b = 0;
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
