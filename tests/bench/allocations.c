/* For LD_PRELOAD: counts calls of glibc's allocator in the 8-byte file that $ALLOCATIONS names. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

void *real_malloc(size_t size) __asm__("__libc_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__libc_calloc");
void *real_realloc(void *memory, size_t size) __asm__("__libc_realloc");
void *real_memalign(size_t alignment, size_t size) __asm__("__libc_memalign");

static _Atomic uint64_t early;
static _Atomic uint64_t *calls = &early;

__attribute__((constructor)) static void map_counter(void)
{
    const char *path = getenv("ALLOCATIONS");
    int fd = path ? open(path, O_RDWR) : -1;
    calls = mmap(NULL, sizeof *calls, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (calls == MAP_FAILED)
        abort();
    close(fd);
}

void *malloc(size_t size)
{
    ++*calls;
    return real_malloc(size);
}

void *calloc(size_t nmemb, size_t size)
{
    ++*calls;
    return real_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
    ++*calls;
    return real_realloc(ptr, size);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    ++*calls;
    return real_memalign(alignment, size);
}

int posix_memalign(void **memptr, size_t alignment, size_t size)
{
    *memptr = aligned_alloc(alignment, size);
    return *memptr ? 0 : ENOMEM;
}
