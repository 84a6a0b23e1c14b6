#include "mmh/kernels/hash_kernel.h"

void mmh_portable_blocks(const mmh_hash_job *job, const uint8_t *data, size_t count, uint8_t *out)
{
    for (; count > 0; count--, data += 4 * job->words) {
        for (unsigned t = 0; t < job->lanes; t++, out += 4) {
            const uint32_t *key = job->key + t * job->lane_stride;
            mmh_store32(out, mmh_reduce32(mmh_hash_sum(job->nmh, key, data, 0, job->words)));
        }
    }
}
