/* What the traffic generators share. Every failure ends the program with a message. */
#ifndef BENCH_TRAFFIC_H
#define BENCH_TRAFFIC_H

#include <netinet/in.h>
#include <stdint.h>
#include <sys/socket.h>

enum {
    TRAFFIC_BATCH = 64,
    TRAFFIC_SIZE_MAX = 2048,
};

struct traffic_batch {
    struct mmsghdr messages[TRAFFIC_BATCH];
    struct iovec parts[TRAFFIC_BATCH];
    struct sockaddr_in names[TRAFFIC_BATCH];
    uint8_t data[TRAFFIC_BATCH][TRAFFIC_SIZE_MAX];
};

/* Adds the text of errno, unless that is 0. */
_Noreturn void traffic_fail(const char *what);

/* Seconds on the monotonic clock. */
double traffic_now(void);
double traffic_number(const char *text, double least, double most);

/* Reads IPV4:PORT. */
struct sockaddr_in traffic_address(const char *text);

/* Plain sockets with large buffers, and neither GSO nor GRO. Bound ones are UDP. */
int traffic_bind(struct sockaddr_in address);
int traffic_connect(struct sockaddr_in address, int type);

/* Returns how many datagrams were waiting, and leaves their sizes in `parts`. */
unsigned traffic_receive(int fd, struct traffic_batch *batch, int flags);

/* Sends the sizes in `parts`; `to` is NULL on a connected socket. Returns how many went. */
unsigned traffic_send(int fd, struct traffic_batch *batch, unsigned count, struct sockaddr_in *to);

#endif
