/* The inside of struct net. */
#ifndef NET_NET_STATE_H
#define NET_NET_STATE_H

#include "net/worker.h"

struct net {
    struct crew crew;
    struct plan *plan;
    unsigned running; /* workers whose threads have started */
};

/* A net whose workers have their peers and ports, but no threads. Returns NULL with the cause.
 * Takes the plan, which may be NULL after a failure. */
struct net *net_assemble(struct plan *plan, char error[SETTINGS_ERROR_SIZE]);

#endif
