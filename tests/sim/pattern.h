/* Payload bytes that a receiver can check: windows on one random table. */
#ifndef SIM_PATTERN_H
#define SIM_PATTERN_H

#include <stdint.h>

enum {
    PATTERN_RUN = 256 * 1024
};

/* PATTERN_RUN bytes of the endless text `number`, from `offset` on. */
const uint8_t *pattern_at(uint64_t number, uint64_t offset);

#endif
