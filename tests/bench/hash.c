/*
 * Halevi and Krawczyk's experiment: a tree of 32-word blocks over a message that is in the cache,
 * and over one that is not. The contenders take turns, and each figure is a median of the rounds.
 */
#include "mmh/hash.h"

#include <sodium.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <xxhash.h>
#ifdef __x86_64__
#include <xxh_x86dispatch.h> /* makes XXH3 use the widest vectors that the CPU has */
#endif

#define BLOCK_WORDS 32
#define CACHED_BYTES ((size_t)16 << 10)
#define MEMORY_BYTES ((size_t)256 << 20)
#define CACHED_ROUNDS 1001 /* many and short, so that a busy machine slows all alike */
#define MEMORY_ROUNDS 11
#define TARGET_RATIO 3.0
#define COUNT(array) (sizeof(array) / sizeof *(array))

enum method {
    SCALAR_LOOP,
    BLOCKS,
    TREE,
    MIXED,
    XXH3
};

/* Each is the row for 32 bits, and the next one is that for 64. */
enum {
    SCALAR_ROW = 0,
    TREE_ROW = 2,
    PORTABLE_ROW = 4
};

static const struct contender {
    const char *name;
    enum method method;
    mmh_family family;
    unsigned bits;
    size_t block_words;
    const char *kernel;
} contenders[] = {
    {"plain scalar loop, no tree", SCALAR_LOOP, MMH_FAMILY_MMH32, 32, BLOCK_WORDS, "auto"},
    {"plain scalar loop, no tree", SCALAR_LOOP, MMH_FAMILY_MMH32, 64, BLOCK_WORDS, "auto"},
    {"MMH32 tree", TREE, MMH_FAMILY_MMH32, 32, BLOCK_WORDS, "auto"},
    {"MMH32 tree", TREE, MMH_FAMILY_MMH32, 64, BLOCK_WORDS, "auto"},
    {"MMH32 tree, portable kernel", TREE, MMH_FAMILY_MMH32, 32, BLOCK_WORDS, "portable"},
    {"MMH32 tree, portable kernel", TREE, MMH_FAMILY_MMH32, 64, BLOCK_WORDS, "portable"},
    {"MMH32 blocks, no tree", BLOCKS, MMH_FAMILY_MMH32, 32, BLOCK_WORDS, "auto"},
    {"MMH32 mixed, one lane", MIXED, MMH_FAMILY_MMH32, 61, BLOCK_WORDS, "auto"},
    {"NMH32 tree", TREE, MMH_FAMILY_NMH32, 32, BLOCK_WORDS, "auto"},
    {"NMH32 tree", TREE, MMH_FAMILY_NMH32, 64, BLOCK_WORDS, "auto"},
    {"MMH32 tree, 256-word blocks", TREE, MMH_FAMILY_MMH32, 64, 256, "auto"},
    {"NMH32 tree, 256-word blocks", TREE, MMH_FAMILY_NMH32, 64, 256, "auto"},
    {"MMH64 tree", TREE, MMH_FAMILY_MMH64, 64, BLOCK_WORDS, "auto"},
    {"XXH3 (no bound)", XXH3, MMH_FAMILY_MMH64, 64, BLOCK_WORDS, "auto"},
};

/* All that any method needs. */
struct entry {
    const struct contender *contender;
    unsigned lanes;
    mmh_hash *hash;
    mmh_digest *digest;
    uint32_t key[BLOCK_WORDS + 1];
    double cached[CACHED_ROUNDS], uncached[MEMORY_ROUNDS]; /* seconds per byte */
};

static uint32_t block_hashes[CACHED_BYTES / 4];
static volatile uint64_t sink;

static void fail(const char *reason)
{
    fprintf(stderr, "hash.bench: %s\n", reason);
    exit(1);
}

/* MMH32 as it is defined, and as the compiler makes it without vector instructions. */
static void scalar_loop(const uint32_t *key, unsigned lanes, const uint32_t *words, size_t blocks,
                        uint32_t *out)
{
    for (size_t b = 0; b < blocks; b++, words += BLOCK_WORDS) {
        for (unsigned t = 0; t < lanes; t++) {
            uint64_t sum = 0;
            for (size_t i = 0; i < BLOCK_WORDS; i++)
                sum += (uint64_t)words[i] * key[i + t];
            *out++ = (uint32_t)(sum % ((UINT64_C(1) << 32) + 15));
        }
    }
}

static void hash_message(struct entry *entry, const uint32_t *words, size_t size)
{
    uint8_t hash[MMH_DIGEST_BYTES_MAX];
    enum method method = entry->contender->method;
    if (method == XXH3) {
        sink = XXH3_64bits(words, size);
    } else if (method == TREE || method == MIXED) {
        mmh_digest_append(entry->digest, (const uint8_t *)words, size);
        sink = mmh_digest_finish(entry->digest, hash);
    } else {
        for (const uint32_t *at = words; at < words + size / 4; at += CACHED_BYTES / 4) {
            if (method == BLOCKS)
                mmh_hash_blocks(entry->hash, (const uint8_t *)at, CACHED_BYTES,
                                (uint8_t *)block_hashes);
            else
                scalar_loop(entry->key, entry->lanes, at, CACHED_BYTES / 4 / BLOCK_WORDS,
                            block_hashes);
            __asm__ volatile("" : : "r"(block_hashes) : "memory");
        }
    }
}

/* Also checks that the scalar loop and the library compute the same thing. */
static void prepare(struct entry *entry, const struct contender *contender, const uint32_t *words)
{
    unsigned lanes = contender->bits / (contender->family == MMH_FAMILY_MMH64 ? 64 : 32);
    mmh_hash_params params = {
        .family = contender->family, .length = contender->block_words, .lanes = lanes};
    *entry = (struct entry){.contender = contender, .lanes = lanes};
    entry->hash = mmh_hash_new(&params, NULL, NULL);
    entry->digest = mmh_digest_new(&params, contender->method == MIXED ? 2 : 0, NULL, NULL);
    if (!entry->hash || !entry->digest)
        fail("cannot make a hash");
    if (contender->method != SCALAR_LOOP)
        return;

    uint64_t key[BLOCK_WORDS + 1];
    uint64_t message[BLOCK_WORDS];
    uint64_t expected[2];
    for (size_t i = 0; i < COUNT(key); i++)
        key[i] = entry->key[i] = randombytes_random();
    for (size_t i = 0; i < COUNT(message); i++)
        message[i] = words[i];
    hash_message(entry, words, CACHED_BYTES);
    if (mmh_hash_set_key(entry->hash, key, BLOCK_WORDS + lanes - 1) != 0 ||
        mmh_hash_words(entry->hash, message, BLOCK_WORDS, expected) != 0 ||
        expected[lanes - 1] != block_hashes[lanes - 1])
        fail("the scalar loop does not compute MMH32");
}

/* Seconds per byte. */
static double time_entry(struct entry *entry, const uint32_t *words, size_t size, size_t repeats)
{
    struct timespec start;
    struct timespec end;
    if (mmh_kernel_select(entry->contender->kernel) != 0)
        fail("cannot choose the kernel");
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (size_t i = 0; i < repeats; i++)
        hash_message(entry, words, size);
    clock_gettime(CLOCK_MONOTONIC, &end);
    return ((double)(end.tv_sec - start.tv_sec) + (double)(end.tv_nsec - start.tv_nsec) / 1e9) /
           (double)(size * repeats);
}

static int by_value(const void *left, const void *right)
{
    double difference = *(const double *)left - *(const double *)right;
    return (difference > 0) - (difference < 0);
}

static double gigabytes_per_second(double *seconds, size_t rounds)
{
    qsort(seconds, rounds, sizeof *seconds, by_value);
    return 1e-9 / seconds[rounds / 2];
}

static void print_table(struct entry *entries, const char *kernel)
{
    double cached[COUNT(contenders)];
    printf("Hash families, GB/s. Kernel: %s. In cache: %zu KiB. From memory: %zu MiB.\n\n", kernel,
           CACHED_BYTES >> 10, MEMORY_BYTES >> 20);
    printf("| %-28s | Bits | In cache | From memory |\n", "Hash");
    puts("|---|---|---|---|");
    for (size_t i = 0; i < COUNT(contenders); i++) {
        cached[i] = gigabytes_per_second(entries[i].cached, CACHED_ROUNDS);
        printf("| %-28s | %4u | %8.1f | %11.1f |\n", contenders[i].name, contenders[i].bits,
               cached[i], gigabytes_per_second(entries[i].uncached, MEMORY_ROUNDS));
    }
    putchar('\n');
    for (size_t i = 0; i < 2; i++) {
        double ratio = cached[TREE_ROW + i] / cached[SCALAR_ROW + i];
        printf("MMH32 tree in cache, %u bits: %.1fx the scalar loop (at least %.0fx: %s), "
               "%.1fx the portable kernel\n",
               contenders[i].bits, ratio, TARGET_RATIO, ratio >= TARGET_RATIO ? "met" : "MISSED",
               cached[TREE_ROW + i] / cached[PORTABLE_ROW + i]);
    }
}

int main(void)
{
    static struct entry entries[COUNT(contenders)];
    const char *kernel = mmh_kernel_name();
    uint32_t *words = aligned_alloc(64, MEMORY_BYTES);
    if (!kernel || !words)
        fail(kernel ? "out of memory" : mmh_strerror(mmh_init()));
    randombytes_buf_deterministic(words, MEMORY_BYTES, (const uint8_t[randombytes_SEEDBYTES]){0});

    for (size_t i = 0; i < COUNT(contenders); i++)
        prepare(&entries[i], &contenders[i], words);
    for (size_t round = 0; round < CACHED_ROUNDS; round++) {
        for (size_t i = 0; i < COUNT(contenders); i++)
            entries[i].cached[round] = time_entry(&entries[i], words, CACHED_BYTES, 100);
    }
    for (size_t round = 0; round < MEMORY_ROUNDS; round++) {
        for (size_t i = 0; i < COUNT(contenders); i++)
            entries[i].uncached[round] = time_entry(&entries[i], words, MEMORY_BYTES, 1);
    }
    print_table(entries, kernel);

    for (size_t i = 0; i < COUNT(contenders); i++) {
        mmh_hash_free(entries[i].hash);
        mmh_digest_free(entries[i].digest);
    }
    free(words);
    return 0;
}
