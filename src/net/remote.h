/* A worker's side of one peer: its settings, its look-ups, and what it uses here. */
#ifndef NET_REMOTE_H
#define NET_REMOTE_H

#include "net/worker.h"

struct remote {
    struct worker *worker;
    struct peer *peer;
    struct search *searches[CARRIER_COUNT];
    struct list uses; /* see service.h */
    enum reason logged_error[CARRIER_COUNT];
    const struct peer_settings *settings; /* NULL until configured, and once removed */
    char name[SETTINGS_NAME_MAX + 1];
};

/* Takes no part until remote_configure. NULL without memory. The node says when to free it. */
struct remote *remote_new(struct worker *worker);

/* The previous settings must still exist. */
void remote_configure(struct remote *remote, const struct peer_settings *settings);
void remote_remove(struct remote *remote);
void remote_free(struct remote *remote);

#endif
