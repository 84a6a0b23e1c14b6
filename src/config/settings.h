/* A whole configuration, validated and with its defaults filled in. It never changes after loading,
 * so threads may share it. Durations are in milliseconds and sizes in bytes. */
#ifndef CONFIG_SETTINGS_H
#define CONFIG_SETTINGS_H

#include "config/endpoint.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SETTINGS_KEY_SIZE = 32,
    SETTINGS_NAME_MAX = 63, /* letters, digits, '-', '_' and '.' */
    SETTINGS_ADDRESSES_MAX = 16,
    SETTINGS_WORKERS_MAX = 64,
    SETTINGS_BATCH_MAX = 256,
    SETTINGS_ERROR_SIZE = 1024,
};

enum settings_encrypt {
    SETTINGS_ENCRYPT_NO,
    SETTINGS_ENCRYPT_YES,
    SETTINGS_ENCRYPT_NEVER,
};

enum settings_log_level {
    SETTINGS_LOG_ERROR,
    SETTINGS_LOG_WARNING,
    SETTINGS_LOG_INFO,
    SETTINGS_LOG_DEBUG,
};

struct endpoint_list {
    struct endpoint *items;
    size_t count;
};

/* An address block. IPv4 is held as ::ffff:a.b.c.d, with 96 added to `bits`. */
struct network {
    uint8_t address[16];
    unsigned bits;
};

struct network_list {
    struct network *items;
    size_t count;
};

struct name_list {
    char **items;
    size_t count;
};

struct daemon_settings {
    uint8_t private_key[SETTINGS_KEY_SIZE];
    struct endpoint_list listen; /* udp and tcp */
    char *control;               /* NULL when off */
    struct endpoint metrics;     /* ENDPOINT_NONE when off */
    struct network_list accept_proxy_from;
    char *kernel;     /* NULL for auto */
    uint32_t workers; /* auto is already resolved */
    uint32_t batch;
    bool udp_offload;
    uint32_t socket_buffer;
    uint32_t max_sessions;
    uint32_t max_handshakes;
    uint32_t handshake_rate; /* per second */
    uint32_t handshake_timeout;
    uint32_t drain_timeout;
    enum settings_log_level log_level;
};

struct peer_settings {
    char name[SETTINGS_NAME_MAX + 1];
    uint8_t public_key[SETTINGS_KEY_SIZE];
    uint8_t preshared_key[SETTINGS_KEY_SIZE]; /* zeros when none is set */
    struct endpoint_list address;             /* udp and tcp */
    struct name_list allow;                   /* service names, or "*" */
    enum settings_encrypt encrypt;
    uint32_t tag_bits;
    uint32_t mtu; /* of the IP packet; 0 takes the route's */
    uint32_t replay_window;
    uint32_t rekey_after;
    uint32_t keepalive; /* 0 is off */
    uint32_t max_sessions;
    uint32_t max_streams;
    uint32_t max_flows;
    uint32_t max_buffer;
};

struct service_settings {
    char name[SETTINGS_NAME_MAX + 1];
    struct endpoint to;
    bool proxy_protocol;
    uint32_t connect_timeout;
    uint32_t flow_idle_timeout; /* both come from idle_timeout; 0 is never */
    uint32_t stream_idle_timeout;
};

struct forward_settings {
    char name[SETTINGS_NAME_MAX + 1];
    struct endpoint_list listen; /* udp, tcp and unix */
    const struct peer_settings *peer;
    char service[SETTINGS_NAME_MAX + 1];
    uint32_t flow_idle_timeout; /* as for a service */
    uint32_t stream_idle_timeout;
};

struct settings {
    char *path;
    struct daemon_settings daemon;
    struct peer_settings *peers;
    size_t peer_count;
    struct service_settings *services;
    size_t service_count;
    struct forward_settings *forwards;
    size_t forward_count;
    struct settings_index *index;
};

/* The file to read when -c is absent: $MMH_CONFIG, then, with `for_user`, mmh/mmhd.conf under the
 * XDG configuration folder if it exists, then the system's. The caller frees it. */
char *settings_default_path(bool for_user);

/* Reads `path` and what it includes. Returns NULL with file, line, cause and remedy in `error`. */
struct settings *settings_load(const char *path, char error[SETTINGS_ERROR_SIZE]);

/* Wipes the keys. Takes NULL. */
void settings_free(struct settings *settings);

/* Look-ups in at most logarithmic time; NULL when there is no match. */
const struct peer_settings *settings_find_peer(const struct settings *settings, const char *name);
const struct peer_settings *settings_find_key(const struct settings *settings,
                                              const uint8_t public_key[SETTINGS_KEY_SIZE]);
const struct service_settings *settings_find_service(const struct settings *settings,
                                                     const char *name);

bool settings_allows(const struct peer_settings *peer, const char *service);

/* Fills in a forward with default timeouts and no listener from "[PEER/]SERVICE".
 * Returns 0, or -1 with the cause in `error`. */
int settings_parse_target(const struct settings *settings, const char *text,
                          struct forward_settings *out, char error[SETTINGS_ERROR_SIZE]);

#endif
