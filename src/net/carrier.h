/* The sockets that carry sessions. The `dial` functions return a link, or NULL with errno. */
#ifndef NET_CARRIER_H
#define NET_CARRIER_H

#include "net/worker.h"

enum reason carrier_dial_error(int error);

/* Each attempt has a socket of its own, so a new one also gets past a stuck NAT or balancer. */
void *carrier_udp_dial(struct worker *worker, struct session *session,
                       const struct address *remote);
void carrier_udp_close(void *link);

/* Reads a listening socket. */
void carrier_udp_read(struct udp_socket *socket);

void *carrier_tcp_dial(struct worker *worker, struct session *session,
                       const struct address *remote);

/* Both take the descriptor. The second takes a connection whose addresses are already known, and
 * returns its session and link in `path`, or NULL. */
void carrier_tcp_accept(struct worker *worker, int fd, const struct address *remote);
struct session *carrier_tcp_adopt(struct worker *worker, int fd, struct path *path);

/* A second descriptor for the link's connection, or -1. */
int carrier_tcp_duplicate(void *link);
ssize_t carrier_tcp_write(void *link, const struct iovec *parts, size_t count);
void carrier_tcp_close(void *link);

#endif
