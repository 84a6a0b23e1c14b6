/* A copy of the running tunnel's state and counters. */
#ifndef NET_SNAPSHOT_H
#define NET_SNAPSHOT_H

#include "net/net.h"
#include "protocol/peer.h"

struct snapshot_peer {
    struct peer_status status;
    struct session_status *sessions; /* status.sessions of them */
    unsigned worker;
};

struct snapshot {
    struct counters totals; /* since the start, removed peers included */
    unsigned workers;
    size_t peer_count;
    struct snapshot_peer peers[]; /* in the order of the current settings' peers */
};

/* Waits for each worker to copy its part. Returns NULL without memory. */
struct snapshot *snapshot_take(struct net *net);
void snapshot_free(struct snapshot *snapshot);

#endif
