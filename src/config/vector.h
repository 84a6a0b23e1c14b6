/* Arrays that grow by one item at a time, and whose capacity follows from their count. */
#ifndef CONFIG_VECTOR_H
#define CONFIG_VECTOR_H

#include <stddef.h>

/* Returns the array with a zeroed item at index `count`, or NULL with `items` untouched. Items may
 * hold secrets: if they move, their old place is wiped. */
void *vector_extend(void *items, size_t count, size_t item_size);

/* Wipes and frees. Takes NULL. */
void vector_free(void *items, size_t count, size_t item_size);

#endif
