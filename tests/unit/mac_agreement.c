#include "unit/mac_agreement.h"

#include "unit/mac_fixture.h"

#include <sys/mman.h>
#include <unistd.h>

#define GROUP_MAX 9

guarded guarded_map(size_t size)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size = (size + page - 1) / page * page;
    uint8_t *all = mmap(NULL, size + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_true(all != MAP_FAILED);
    assert_int_equal(mprotect(all + page, size, PROT_READ | PROT_WRITE), 0);
    fixture_fill(all + page, size);
    return (guarded){all + page, all + page + size};
}

void guarded_unmap(guarded memory)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    munmap(memory.start - page, (size_t)(memory.end - memory.start) + 2 * page);
}

static void assert_batch_agrees(mmh_kernel_hash *hash, guarded keys, guarded data, size_t longest,
                                unsigned lanes)
{
    const uint32_t *key = (const uint32_t *)keys.end - MMH_KEY_WORDS_FOR(longest);
    size_t count = 1 + fixture_random() % GROUP_MAX;
    size_t chosen = fixture_random() % count;
    mmh_block blocks[GROUP_MAX];
    for (size_t i = 0; i < count; i++) {
        size_t size =
            i == chosen || fixture_random() % 2 ? longest : fixture_random() % (longest + 1);
        const uint8_t *places[] = {data.start, data.end - size, data.start + fixture_random() % 64};
        blocks[i] = (mmh_block){places[fixture_random() % COUNT(places)], size};
    }

    mmh_lanes expected[GROUP_MAX];
    mmh_lanes got[GROUP_MAX];
    mmh_portable_hash(key, lanes, blocks, count, expected);
    hash(key, lanes, blocks, count, got);
    for (size_t i = 0; i < count; i++)
        assert_memory_equal(&got[i], &expected[i], lanes * sizeof(uint32_t));
}

void assert_kernel_agrees(mmh_kernel_hash *hash)
{
    assert_true(mmh_kernel_check(hash));
    guarded keys = guarded_map(MMH_BLOCK_KEY_WORDS * sizeof(uint32_t));
    guarded data = guarded_map(MMH_BLOCK_BYTES + 64);
    for (size_t size = 0; size <= MMH_BLOCK_BYTES; size++) {
        for (unsigned lanes = 1; lanes <= MMH_LANES_MAX; lanes++)
            assert_batch_agrees(hash, keys, data, size, lanes);
    }
    guarded_unmap(keys);
    guarded_unmap(data);
}
