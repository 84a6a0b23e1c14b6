/* The applications at both ends of flows. Every datagram is entered in a ledger, and must arrive
 * unchanged, at most once, on the flow and at the service that it was meant for. */
#ifndef SIM_EXCHANGE_H
#define SIM_EXCHANGE_H

#include "sim/world.h"

/* A flow, as its opener sees it. Services whose names start with "echo" answer, "sink" does not,
 * and all others are refused. */
struct exchange {
    struct list member;
    struct contact *contact;
    struct flow *flow; /* NULL once closed */
    enum reason reason;
    const char *service;
    unsigned sent;
    unsigned arrived;
    unsigned answered;
    unsigned backends;     /* times that the other end opened it */
    unsigned out_of_order; /* arrivals behind a later one */
    uint32_t newest;
    struct exchange *opener; /* at the other end, once a datagram has named it */
    bool accepted;           /* this is the other end */
};

/* If the core refuses, the exchange is closed already. It lasts as long as the world. */
struct exchange *exchange_open(struct contact *contact, const char *service);

/* Returns what flow_send did. */
bool exchange_send(struct exchange *exchange, size_t size);

/* Some open end on this host, or NULL. */
struct exchange *exchange_pick(const struct host *host);

/* The node's `accept_flow` and `delivered`. */
enum reason exchange_accept(void *context, struct peer *peer, struct flow *flow,
                            const char *service);
void exchange_delivered(void *context);

void exchange_end(void);

#endif
