/* Another host, known by its public key. */
#ifndef PROTOCOL_PEER_H
#define PROTOCOL_PEER_H

#include "protocol/node.h"

enum peer_encrypt {
    PEER_ENCRYPT_NO,
    PEER_ENCRYPT_YES,
    PEER_ENCRYPT_NEVER,
};

struct peer_options {
    uint8_t public_key[WIRE_KEY_SIZE];
    uint8_t preshared_key[WIRE_KEY_SIZE];
    bool dial[CARRIER_COUNT]; /* keep a session up on this carrier */
    bool offers_services;
    enum peer_encrypt encrypt;
    uint32_t tag_bits;
    uint32_t mtu; /* 0 asks the host */
    uint32_t replay_window;
    uint32_t max_sessions;
    uint32_t max_streams;
    uint32_t max_flows;
    uint32_t max_buffer;
    uint64_t rekey_after;
    uint64_t keepalive; /* 0 is off */
};

struct session_status {
    enum carrier carrier;
    struct address remote;
    bool dialled;
    bool silent;
    bool retiring;
    bool carries_flows; /* datagrams to the peer take this session now */
    bool encrypted;
    uint32_t tag_bits;
    uint32_t mtu; /* 0 on TCP */
    uint32_t streams;
    uint64_t round_trip; /* smoothed; 0 until measured */
    uint64_t age;
    uint64_t key_age;
    uint64_t heard_ago;
};

struct peer_status {
    struct counters counters;
    uint32_t sessions;
    uint32_t streams;
    uint32_t flows;
    uint32_t held;                         /* datagrams waiting for a session */
    enum reason dial_error[CARRIER_COUNT]; /* of the last round, unless one has succeeded since */
};

/* Makes a peer that takes no part until peer_configure. Returns NULL without memory. */
struct peer *peer_new(struct node *node, void *context);

/* Starts a peer or changes it, and cannot fail. The public key must stay the same, and be no other
 * started peer's. A change of preshared key, encryption or tag size ends the sessions. A change of
 * anything else that a handshake settles replaces them, and lets streams finish. */
void peer_configure(struct peer *peer, const struct peer_options *options);

/* Replaces the dialled sessions, and lets their streams finish: the addresses have changed. */
void peer_redial(struct peer *peer);

/* Ends the peer's sessions, streams and flows. An unanswered `resolve` must stay unanswered. */
void peer_remove(struct peer *peer);

void *peer_context(const struct peer *peer);

/* Answers `resolve`, best address first. No addresses means that the look-up failed. */
void peer_resolved(struct peer *peer, enum carrier carrier, const struct address *addresses,
                   size_t count);

/* Sends a PING behind what is already queued. Returns false if the carrier has no session. */
bool peer_ping(struct peer *peer, enum carrier carrier, uint64_t token);

void peer_status(const struct peer *peer, struct peer_status *out);

/* Describes up to `capacity` established sessions, and returns how many it described. */
size_t peer_sessions(const struct peer *peer, struct session_status *out, size_t capacity);

#endif
