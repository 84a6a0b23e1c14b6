/* Standard input and output inside the event loop, be they files, pipes, sockets or terminals.
 * Other processes share them, so they are not left non-blocking. */
#ifndef CLIENT_STANDARD_H
#define CLIENT_STANDARD_H

#include "net/direct.h"

struct standard {
    struct watch watch;
    int fd;
    int flags;    /* to put back, or -1 */
    bool watched; /* if not, it is a file, which is always ready */
    bool socket;
    bool ready; /* since standard_await */
};

/* `fd` is STDIN_FILENO or STDOUT_FILENO. */
void standard_open(struct standard *standard, struct direct *direct, int fd);

/* Whether the next turns should wait for it to become `ready`. Input is read only when it is. */
void standard_await(struct standard *standard, bool wanted);

/* As readv. */
ssize_t standard_read(struct standard *standard, const struct iovec *parts, size_t count);

/* Returns how much was taken without waiting, or -1 with errno. */
ssize_t standard_write(struct standard *standard, const struct iovec *parts, size_t count);

/* For output, the reader sees end of file if `clean`. May be called again. */
void standard_close(struct standard *standard, bool clean);

#endif
