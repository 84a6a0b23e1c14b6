#include "bench/traffic.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

void traffic_fail(const char *what)
{
    fprintf(stderr, "%s: %s%s%s\n", program_invocation_short_name, what, errno ? ": " : "",
            errno ? strerror(errno) : "");
    exit(1);
}

double traffic_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

double traffic_number(const char *text, double least, double most)
{
    char *end;
    double value = strtod(text, &end);
    if (end == text || *end || !(value >= least && value <= most)) {
        errno = ERANGE;
        traffic_fail(text);
    }
    return value;
}

struct sockaddr_in traffic_address(const char *text)
{
    struct sockaddr_in address = {.sin_family = AF_INET};
    char host[INET_ADDRSTRLEN];
    int length = (int)strcspn(text, ":");
    snprintf(host, sizeof host, "%.*s", length, text);
    if (!text[length] || inet_pton(AF_INET, host, &address.sin_addr) != 1) {
        errno = EINVAL;
        traffic_fail(text);
    }
    address.sin_port = htons((uint16_t)traffic_number(text + length + 1, 0, UINT16_MAX));
    return address;
}

static int new_socket(int type)
{
    int fd = socket(AF_INET, type, 0);
    int size = 4 << 20;
    if (fd < 0)
        traffic_fail("socket");
    if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof size) != 0)
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof size);
    if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &size, sizeof size) != 0)
        setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &size, sizeof size);
    return fd;
}

int traffic_bind(struct sockaddr_in address)
{
    int fd = new_socket(SOCK_DGRAM);
    if (bind(fd, (struct sockaddr *)&address, sizeof address) != 0)
        traffic_fail("bind");
    return fd;
}

int traffic_connect(struct sockaddr_in address, int type)
{
    int fd = new_socket(type);
    if (connect(fd, (struct sockaddr *)&address, sizeof address) != 0)
        traffic_fail("connect");
    return fd;
}

static void describe(struct traffic_batch *batch, unsigned i, struct sockaddr_in *name)
{
    batch->parts[i].iov_base = batch->data[i];
    batch->messages[i].msg_hdr = (struct msghdr){
        .msg_name = name,
        .msg_namelen = name ? sizeof *name : 0,
        .msg_iov = &batch->parts[i],
        .msg_iovlen = 1,
    };
}

unsigned traffic_receive(int fd, struct traffic_batch *batch, int flags)
{
    for (unsigned i = 0; i < TRAFFIC_BATCH; i++) {
        describe(batch, i, &batch->names[i]);
        batch->parts[i].iov_len = TRAFFIC_SIZE_MAX;
    }
    int count = recvmmsg(fd, batch->messages, TRAFFIC_BATCH, flags, NULL);
    for (int i = 0; i < count; i++)
        batch->parts[i].iov_len = batch->messages[i].msg_len;
    return count > 0 ? (unsigned)count : 0;
}

unsigned traffic_send(int fd, struct traffic_batch *batch, unsigned count, struct sockaddr_in *to)
{
    for (unsigned i = 0; i < count; i++)
        describe(batch, i, to);
    int sent = count ? sendmmsg(fd, batch->messages, count, 0) : 0;
    return sent > 0 ? (unsigned)sent : 0;
}
