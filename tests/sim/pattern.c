#include "sim/pattern.h"

#include <sodium.h>
#include <stdbool.h>
#include <string.h>

/* A prime, so that no length of a frame or a chunk is a multiple of it. */
enum {
    PERIOD = 262147
};

const uint8_t *pattern_at(uint64_t number, uint64_t offset)
{
    static uint8_t table[PERIOD + PATTERN_RUN];
    static bool filled;
    if (!filled) {
        randombytes_buf_deterministic(table, PERIOD, (uint8_t[randombytes_SEEDBYTES]){0});
        memcpy(table + PERIOD, table, PATTERN_RUN);
        filled = true;
    }
    return table + (number * 7919 + offset) % PERIOD;
}
