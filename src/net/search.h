/* Finds the addresses at which to dial a peer. Its names are looked up side by side, and one that
 * is slow does not hold up the others for more than a second. */
#ifndef NET_SEARCH_H
#define NET_SEARCH_H

#include "net/remote.h"

static inline enum carrier search_carrier_of(const struct endpoint *endpoint)
{
    return endpoint->kind == ENDPOINT_UDP ? CARRIER_UDP : CARRIER_TCP;
}

/* Answers with peer_resolved. Replaces a search that is under way. */
void search_start(struct remote *remote, enum carrier carrier);
void search_cancel_all(struct remote *remote);

#endif
