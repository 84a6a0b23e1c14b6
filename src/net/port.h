/* A listener as one worker watches it, for a carrier or for a forward. */
#ifndef NET_PORT_H
#define NET_PORT_H

#include "net/remote.h"

struct port {
    struct udp_socket socket; /* of a stream listener, only the watch is used */
    struct list member;
    struct listener *listener;
    bool reading; /* else it only sends, on a socket that another worker reads */

    /* For a forward. */
    const struct forward_settings *forward;
    struct remote *remote;
    struct list senders;
};

/* Whether the worker needs a port for this duty. */
bool port_is_due(const struct worker *worker, const struct plan *plan, const struct duty *duty);

/* Makes a port that does nothing yet, and is in no list. NULL without memory. */
struct port *port_new(struct worker *worker, struct listener *listener);

/* Starts a port or changes its duty, after the worker has its new plan. */
void port_assign(struct port *port, const struct duty *duty);

/* Ends the sessions and flows that use the port. After a node_flush it may be closed. */
void port_wind_down(struct port *port);
void port_close_all(struct list *ports);

/* A listening carrier socket across workers, and back. NULL if it is gone. */
uint64_t port_serial(const struct udp_socket *socket);
struct udp_socket *port_find_socket(struct worker *worker, uint64_t serial);

#endif
