#include "daemon/survey.h"

#include "mmh/mac.h"
#include "net/snapshot.h"
#include "net/sockaddr.h"

#include <stdlib.h>
#include <string.h>

/* protobuf-c's strings are not const, though packing only reads them. */
#define TEXT(constant) ((char *)(constant))

struct survey_session {
    Mmhd__Session message;
    char remote[SOCKADDR_TEXT_SIZE];
};

struct survey_peer {
    Mmhd__Peer message;
    Mmhd__Carrier carriers[CARRIER_COUNT], *carrier_list[CARRIER_COUNT];
    char name[SETTINGS_NAME_MAX + 1];
    uint8_t public_key[SETTINGS_KEY_SIZE];
    uint64_t counters[COUNTER_COUNT];
};

struct survey {
    size_t readers;
    Mmhd__Status status;
    struct counters totals;
    char *counter_names[COUNTER_COUNT], *peer_counter_names[COUNTER_COUNT];
    char *restart_keys[SETTINGS_RESTART_KEYS_MAX];
    char reload_error[SETTINGS_ERROR_SIZE];
    uint8_t public_key[SETTINGS_KEY_SIZE];
    struct survey_peer *peers;
    struct survey_session *sessions;
    Mmhd__Session **session_list;
    size_t session_count;
};

static void add_session(struct survey *survey, const struct session_status *from)
{
    struct survey_session *session = &survey->sessions[survey->session_count];
    Mmhd__Session *to = &session->message;

    survey->session_list[survey->session_count++] = to;
    mmhd__session__init(to);
    sockaddr_format(&from->remote, session->remote);
    to->remote = session->remote;
    to->dialled = from->dialled;
    to->silent = from->silent;
    to->retiring = from->retiring;
    to->carries_flows = from->carries_flows;
    to->encrypted = from->encrypted;
    to->tag_bits = from->tag_bits;
    to->mtu = from->mtu;
    to->streams = from->streams;
    to->round_trip_us = from->round_trip;
    to->age_us = from->age;
    to->key_age_us = from->key_age;
    to->heard_ago_us = from->heard_ago;
}

static bool is_dialled(const struct peer_settings *peer, enum carrier carrier)
{
    for (size_t i = 0; i < peer->address.count; i++)
        if ((peer->address.items[i].kind == ENDPOINT_UDP) == (carrier == CARRIER_UDP))
            return true;
    return false;
}

static void fill_carrier(struct survey *survey, Mmhd__Carrier *to, enum carrier carrier,
                         const struct snapshot_peer *from, const struct peer_settings *settings)
{
    mmhd__carrier__init(to);
    to->name = TEXT(carrier == CARRIER_UDP ? "udp" : "tcp");
    to->sessions = survey->session_list + survey->session_count;
    if (is_dialled(settings, carrier))
        to->state = MMHD__CARRIER__STATE__DOWN;
    for (size_t i = 0; i < from->status.sessions; i++) {
        const struct session_status *session = &from->sessions[i];

        if (session->carrier != carrier)
            continue;
        add_session(survey, session);
        to->n_sessions++;
        if (to->state != MMHD__CARRIER__STATE__UP)
            to->state = session->silent ? MMHD__CARRIER__STATE__SILENT : MMHD__CARRIER__STATE__UP;
    }
    if (from->status.dial_error[carrier] != REASON_NONE)
        to->error = TEXT(reason_text(from->status.dial_error[carrier]));
}

static void add_peer(struct survey *survey, const struct snapshot_peer *from,
                     const struct peer_settings *settings)
{
    struct survey_peer *peer = &survey->peers[survey->status.n_peers];
    Mmhd__Peer *to = &peer->message;

    survey->status.peers[survey->status.n_peers++] = to;
    mmhd__peer__init(to);
    to->name = memcpy(peer->name, settings->name, sizeof peer->name);
    to->public_key.data = memcpy(peer->public_key, settings->public_key, SETTINGS_KEY_SIZE);
    to->public_key.len = SETTINGS_KEY_SIZE;
    to->worker = from->worker;
    to->streams = from->status.streams;
    to->flows = from->status.flows;
    to->held = from->status.held;
    to->carriers = peer->carrier_list;
    for (enum carrier carrier = 0; carrier < CARRIER_COUNT; carrier++) {
        to->carriers[to->n_carriers++] = &peer->carriers[carrier];
        fill_carrier(survey, &peer->carriers[carrier], carrier, from, settings);
    }
    to->counters = peer->counters;
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        if (counter_table[i].per_peer)
            to->counters[to->n_counters++] = from->status.counters.value[i];
}

static void fill_daemon(struct survey *survey, const struct daemon *daemon,
                        const struct snapshot *snapshot)
{
    Mmhd__Status *to = &survey->status;

    to->version = TEXT(PACKAGE_VERSION);
    to->public_key.data =
        memcpy(survey->public_key, daemon->at_start.daemon.public_key, SETTINGS_KEY_SIZE);
    to->public_key.len = SETTINGS_KEY_SIZE;
    to->kernel = TEXT(mmh_kernel_name());
    to->workers = snapshot->workers;
    to->uptime_us = (uv_hrtime() - daemon->started_ns) / 1000;
    to->draining = daemon->draining;
    to->reloads = daemon->reloads;
    to->reload_error.data = memcpy(survey->reload_error, daemon->reload_error, SETTINGS_ERROR_SIZE);
    to->reload_error.len = strlen(survey->reload_error);
    to->restart_needed =
        memcpy(survey->restart_keys, daemon->restart_keys, sizeof survey->restart_keys);
    to->n_restart_needed = daemon->restart_key_count;
    survey->totals = snapshot->totals;
    to->counters = survey->totals.value;
    to->counter_names = survey->counter_names;
    to->peer_counter_names = survey->peer_counter_names;
    to->n_counters = to->n_counter_names = COUNTER_COUNT;
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        to->counter_names[i] = TEXT(counter_table[i].name);
        if (counter_table[i].per_peer)
            to->peer_counter_names[to->n_peer_counter_names++] = to->counter_names[i];
    }
}

static struct survey *allocate(const struct snapshot *snapshot)
{
    struct survey *survey = calloc(1, sizeof *survey);
    size_t peers = snapshot->peer_count + 1, sessions = 1; /* never an empty allocation */

    if (!survey)
        return NULL;
    for (size_t i = 0; i < snapshot->peer_count; i++)
        sessions += snapshot->peers[i].status.sessions;
    survey->readers = 1;
    mmhd__status__init(&survey->status);
    survey->peers = calloc(peers, sizeof *survey->peers);
    survey->status.peers = calloc(peers, sizeof(Mmhd__Peer *));
    survey->sessions = calloc(sessions, sizeof *survey->sessions);
    survey->session_list = calloc(sessions, sizeof(Mmhd__Session *));
    if (survey->peers && survey->status.peers && survey->sessions && survey->session_list)
        return survey;
    survey_release(survey);
    return NULL;
}

struct survey *survey_take(struct daemon *daemon, const char **error)
{
    if (!daemon_responsive(daemon)) {
        *error = DAEMON_STUCK;
        return NULL;
    }

    struct snapshot *snapshot = snapshot_take(daemon->net);

    *error = "out of memory";
    if (!snapshot)
        return NULL;

    struct survey *survey = allocate(snapshot);

    if (survey) {
        fill_daemon(survey, daemon, snapshot);
        for (size_t i = 0; i < snapshot->peer_count; i++)
            add_peer(survey, &snapshot->peers[i], &daemon->settings->peers[i]);
    }
    snapshot_free(snapshot);
    return survey;
}

Mmhd__Status *survey_status(struct survey *survey)
{
    return &survey->status;
}

struct survey *survey_share(struct survey *survey)
{
    survey->readers++;
    return survey;
}

void survey_release(struct survey *survey)
{
    if (!survey || --survey->readers > 0)
        return;
    free(survey->peers);
    free(survey->status.peers);
    free(survey->sessions);
    free(survey->session_list);
    free(survey);
}
