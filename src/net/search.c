#include "net/search.h"

#include "net/resolver.h"

#include <stdlib.h>

enum {
    PATIENCE_MS = 1000
};

struct name {
    struct search *search;
    struct lookup *lookup; /* NULL once answered */
    struct addresses addresses;
};

struct search {
    struct remote *remote;
    enum carrier carrier;
    uv_timer_t timer;
    bool impatient;
    size_t count;
    struct name names[];
};

static void cancel(struct remote *remote, enum carrier carrier)
{
    struct search *search = remote->searches[carrier];
    if (!search)
        return;
    for (size_t i = 0; i < search->count; i++)
        resolver_cancel(remote->worker, search->names[i].lookup);
    watch_end_handle(&search->timer, search);
    remote->searches[carrier] = NULL;
}

void search_cancel_all(struct remote *remote)
{
    cancel(remote, CARRIER_UDP);
    cancel(remote, CARRIER_TCP);
}

static void conclude_if_possible(struct search *search)
{
    struct address found[NODE_ADDRESSES_MAX];
    size_t count = 0;
    bool waiting = false;
    for (const struct name *name = search->names; name < search->names + search->count; name++) {
        waiting = waiting || name->lookup;
        for (size_t i = 0; i < name->addresses.count && count < NODE_ADDRESSES_MAX; i++)
            found[count++] = name->addresses.items[i];
    }
    if (waiting && !(search->impatient && count > 0))
        return;
    cancel(search->remote, search->carrier);
    peer_resolved(search->remote->peer, search->carrier, found, count);
}

static void on_answer(void *context, const struct addresses *addresses)
{
    struct name *name = context;
    name->lookup = NULL;
    name->addresses = *addresses;
    conclude_if_possible(name->search);
}

static void on_timer(uv_timer_t *timer)
{
    struct search *search = container_of(timer, struct search, timer);
    worker_read_clock(search->remote->worker);
    search->impatient = true;
    conclude_if_possible(search);
}

void search_start(struct remote *remote, enum carrier carrier)
{
    struct worker *worker = remote->worker;
    const struct endpoint_list *endpoints = &remote->settings->address;
    cancel(remote, carrier);
    struct search *search = calloc(1, sizeof *search + endpoints->count * sizeof(struct name));
    if (!search) {
        node_count(worker->node, NULL, COUNTER_NO_MEMORY, 1, NULL);
        peer_resolved(remote->peer, carrier, NULL, 0);
        return;
    }
    search->remote = remote;
    search->carrier = carrier;
    remote->searches[carrier] = search;
    uv_timer_init(&worker->loop, &search->timer);
    uv_timer_start(&search->timer, on_timer, PATIENCE_MS, 0);
    for (size_t i = 0; i < endpoints->count; i++) {
        if (search_carrier_of(&endpoints->items[i]) != carrier)
            continue;
        struct name *name = &search->names[search->count++];
        name->search = search;
        if (!resolver_knows(&endpoints->items[i], &name->addresses))
            name->lookup = resolver_start(worker, &endpoints->items[i], on_answer, name);
    }
    conclude_if_possible(search);
}
