/* Holds a kernel to the portable one. */
#ifndef UNIT_MAC_AGREEMENT_H
#define UNIT_MAC_AGREEMENT_H

#include "mmh/kernel.h"

/* At least size bytes, between two pages that fault when touched. */
typedef struct guarded {
    uint8_t *start;
    uint8_t *end;
} guarded;

guarded guarded_map(size_t size);
void guarded_unmap(guarded memory);

/* Every block size, lane count and place in a group, with data and key against guard pages. */
void assert_kernel_agrees(mmh_kernel_hash *hash);

#endif
