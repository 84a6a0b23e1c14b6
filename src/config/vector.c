#include "config/vector.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

void *vector_extend(void *items, size_t count, size_t item_size)
{
    if (count & (count - 1))
        return items;

    void *larger = calloc(count ? 2 * count : 1, item_size);

    if (larger && count) {
        memcpy(larger, items, count * item_size);
        vector_free(items, count, item_size);
    }
    return larger;
}

void vector_free(void *items, size_t count, size_t item_size)
{
    if (items)
        sodium_memzero(items, count * item_size);
    free(items);
}
