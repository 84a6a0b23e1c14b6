/* One machine of the world: what src/net is to the real programs. */
#ifndef SIM_HOST_H
#define SIM_HOST_H

#include "sim/world.h"

enum host_stop {
    HOST_EXIT,   /* it tells its peers */
    HOST_KILL,   /* its sockets close */
    HOST_UNPLUG, /* nothing more comes from it */
};

void host_init(struct host *host, unsigned index);
void host_init_contact(struct host *host, unsigned other);

/* Starts a new process, if none runs. The server gets every other host as a peer, and they get the
 * server. Without memory a part of that fails, and another call does the rest. */
void host_start(struct host *host);
void host_stop(struct host *host, enum host_stop how);

/* Adds the peer, or gives it the contact's present options. */
void host_configure(struct contact *contact);
void host_remove(struct contact *contact);

/* The newest established session, or NULL. */
struct session *host_session(const struct contact *contact, enum carrier carrier);

uint64_t host_counter(const struct host *host, enum counter counter);
uint64_t host_next(const struct host *host);
void host_answer_lookups(struct host *host);

static inline void host_meddle(struct host *host)
{
    if (world.meddle)
        world.meddle(host);
}

#endif
