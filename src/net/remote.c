#include "net/remote.h"

#include "net/search.h"

#include <sodium.h>
#include <stdlib.h>

struct remote *remote_new(struct worker *worker)
{
    struct remote *remote = calloc(1, sizeof *remote);
    if (!remote)
        return NULL;
    remote->worker = worker;
    list_init(&remote->uses);
    remote->peer = peer_new(worker->node, remote);
    if (remote->peer)
        return remote;
    free(remote);
    return NULL;
}

static bool same_addresses(const struct endpoint_list *a, const struct endpoint_list *b)
{
    if (a->count != b->count)
        return false;
    for (size_t i = 0; i < a->count; i++)
        if (!endpoint_equal(&a->items[i], &b->items[i]))
            return false;
    return true;
}

static void translate(const struct plan *plan, const struct peer_settings *settings,
                      struct peer_options *options)
{
    static const enum peer_encrypt encrypt[] = {
        [SETTINGS_ENCRYPT_NO] = PEER_ENCRYPT_NO,
        [SETTINGS_ENCRYPT_YES] = PEER_ENCRYPT_YES,
        [SETTINGS_ENCRYPT_NEVER] = PEER_ENCRYPT_NEVER,
    };
    *options = (struct peer_options){
        .offers_services =
            !plan->only_peer && settings->allow.count > 0 && plan->settings->service_count > 0,
        .encrypt = encrypt[settings->encrypt],
        .tag_bits = settings->tag_bits,
        .mtu = settings->mtu,
        .replay_window = settings->replay_window,
        .max_sessions = settings->max_sessions,
        .max_streams = settings->max_streams,
        .max_flows = settings->max_flows,
        .max_buffer = settings->max_buffer,
        .rekey_after = settings->rekey_after * MILLISECOND,
        .keepalive = settings->keepalive * MILLISECOND,
    };
    memcpy(options->public_key, settings->public_key, WIRE_KEY_SIZE);
    memcpy(options->preshared_key, settings->preshared_key, WIRE_KEY_SIZE);
    for (size_t i = 0; i < settings->address.count; i++) {
        enum carrier carrier = search_carrier_of(&settings->address.items[i]);
        options->dial[carrier] = !plan->skip_carrier[carrier];
    }
}

void remote_configure(struct remote *remote, const struct peer_settings *settings)
{
    bool moved =
        remote->settings && !same_addresses(&remote->settings->address, &settings->address);
    remote->settings = settings;
    memcpy(remote->name, settings->name, sizeof remote->name);
    struct peer_options options;
    translate(remote->worker->plan, settings, &options);
    peer_configure(remote->peer, &options);
    sodium_memzero(&options, sizeof options);
    if (moved) {
        search_cancel_all(remote);
        peer_redial(remote->peer);
    }
}

void remote_remove(struct remote *remote)
{
    search_cancel_all(remote);
    peer_remove(remote->peer);
    remote->settings = NULL;
}

void remote_free(struct remote *remote)
{
    search_cancel_all(remote);
    free(remote);
}
