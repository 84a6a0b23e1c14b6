#include "sim/heap.h"

#include "sim/dice.h"
#include "sim/wrap.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

WRAP(malloc);
WRAP(calloc);
WRAP(realloc);
WRAP(posix_memalign);
WRAP(free);

struct heap heap;

static bool fails(void)
{
    if (++heap.calls != heap.fail_at && !dice_one_in(heap.fail_odds))
        return false;
    heap.failures++;
    errno = ENOMEM;
    return true;
}

static void *count_in(void *memory)
{
    heap.blocks += memory != NULL;
    heap.bytes += malloc_usable_size(memory);
    return memory;
}

static void *count_out(void *memory)
{
    heap.blocks -= memory != NULL;
    heap.bytes -= malloc_usable_size(memory);
    return memory;
}

void *wrapped_malloc(size_t size)
{
    return fails() ? NULL : count_in(real_malloc(size));
}

void *wrapped_calloc(size_t count, size_t size)
{
    return fails() ? NULL : count_in(real_calloc(count, size));
}

void *wrapped_realloc(void *memory, size_t size)
{
    return fails() ? NULL : count_in(real_realloc(count_out(memory), size));
}

int wrapped_posix_memalign(void **memory, size_t alignment, size_t size)
{
    int error = fails() ? ENOMEM : real_posix_memalign(memory, alignment, size);
    if (!error)
        count_in(*memory);
    return error;
}

void wrapped_free(void *memory)
{
    real_free(count_out(memory));
}

void *heap_take(const void *bytes, size_t size)
{
    void *memory = bytes ? real_malloc(size) : real_calloc(1, size);
    if (!memory)
        abort();
    return bytes ? memcpy(memory, bytes, size) : memory;
}

void heap_give(void *memory)
{
    real_free(memory);
}
