/* Preloaded, this makes one destination refuse segmented sends: the first port to get large
 * segments. SHIM_ERRNO is the error, or 0 to refuse nothing. Each such send adds "refused" or
 * "passed" to SHIM_JOURNAL. */
#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

enum {
    LARGE = 500 /* more than any control message */
};

static const char *setting(const char *name)
{
    const char *value = getenv(name);
    if (!value)
        abort();
    return value;
}

static uint16_t segment_size(struct msghdr *message)
{
    uint16_t size = 0;
    for (struct cmsghdr *at = CMSG_FIRSTHDR(message); at; at = CMSG_NXTHDR(message, at))
        if (at->cmsg_level == SOL_UDP && at->cmsg_type == UDP_SEGMENT)
            memcpy(&size, CMSG_DATA(at), sizeof size);
    return size;
}

static in_port_t port_of(int fd, const struct msghdr *message)
{
    struct sockaddr_in name = {0};
    socklen_t size = sizeof name;
    if (message->msg_name)
        memcpy(&name, message->msg_name, sizeof name);
    else
        getpeername(fd, (struct sockaddr *)&name, &size);
    return name.sin_port;
}

static void note(const char *verdict)
{
    int journal = open(setting("SHIM_JOURNAL"), O_WRONLY | O_APPEND | O_CLOEXEC);
    dprintf(journal, "%s\n", verdict);
    close(journal);
}

/* As the kernel does, this reports an error only if it befalls the first message. */
/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int sendmmsg(int fd, struct mmsghdr *messages, unsigned count, int flags)
{
    static in_port_t victim;
    int error = (int)strtol(setting("SHIM_ERRNO"), NULL, 10);
    unsigned passing = 0;
    for (; passing < count; passing++) {
        struct msghdr *message = &messages[passing].msg_hdr;
        if (segment_size(message) < LARGE)
            continue;
        if (!victim)
            victim = port_of(fd, message);
        if (error && victim == port_of(fd, message))
            break;
        note("passed");
    }
    if (passing > 0 || count == 0)
        return (int)syscall(SYS_sendmmsg, fd, messages, passing, flags);
    note("refused");
    errno = error;
    return -1;
}
