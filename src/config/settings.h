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
    SETTINGS_RESTART_KEYS_MAX = 8,
};

/* A build with another --sysconfdir looks in its own folder first. */
#define SETTINGS_SYSTEM_FOLDER "/etc/mmhd"
#define SETTINGS_BUILD_FOLDER SYSCONFDIR "/mmhd"

/* Bounds on a configuration. Each is in mmhd.conf(5). */
enum {
    SETTINGS_BYTES_MAX = 64 << 20, /* of all files together */
    SETTINGS_FILES_MAX = 131072,
    SETTINGS_INCLUDE_DEPTH_MAX = 8,
    SETTINGS_PEERS_MAX = 100000,
    SETTINGS_SERVICES_MAX = 16384,
    SETTINGS_FORWARDS_MAX = 16384,
    SETTINGS_LIST_MAX = 1024, /* allow, accept_proxy_from, and include in one file */
};

/* Where something was written. Line 0 stands for the whole file. */
struct settings_origin {
    const char *file;
    unsigned line;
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
    uint8_t public_key[SETTINGS_KEY_SIZE]; /* of private_key */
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
    struct settings_origin origin;
};

struct service_settings {
    char name[SETTINGS_NAME_MAX + 1];
    struct endpoint to;
    bool proxy_protocol;
    uint32_t connect_timeout;
    uint32_t flow_idle_timeout; /* both come from idle_timeout; 0 is never */
    uint32_t stream_idle_timeout;
    struct settings_origin origin;
};

struct forward_settings {
    char name[SETTINGS_NAME_MAX + 1];
    struct endpoint_list listen; /* udp, tcp and unix */
    const struct peer_settings *peer;
    char service[SETTINGS_NAME_MAX + 1];
    uint32_t flow_idle_timeout; /* as for a service */
    uint32_t stream_idle_timeout;
    struct settings_origin origin;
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

/* A change that has not been made on disk. */
struct settings_draft {
    const char *omit; /* an included file to leave out, or NULL */
    const char *name; /* a file to read last, or NULL; its content follows */
    const void *bytes;
    size_t size;
};

/* Loads what `path` would give after the change. With a NULL `path` the draft is the whole
 * configuration, and no file is opened: includes match nothing, and key files are refused. */
struct settings *settings_load_draft(const char *path, const struct settings_draft *draft,
                                     char error[SETTINGS_ERROR_SIZE]);

/* Wipes the keys. Takes NULL. */
void settings_free(struct settings *settings);

/* Look-ups in at most logarithmic time; NULL when there is no match. */
const struct peer_settings *settings_find_peer(const struct settings *settings, const char *name);
const struct peer_settings *settings_find_key(const struct settings *settings,
                                              const uint8_t public_key[SETTINGS_KEY_SIZE]);
const struct service_settings *settings_find_service(const struct settings *settings,
                                                     const char *name);

/* The peer that a user named, or the only one if `name` is NULL. NULL with the cause in `error`. */
const struct peer_settings *settings_choose_peer(const struct settings *settings, const char *name,
                                                 char error[SETTINGS_ERROR_SIZE]);

bool settings_allows(const struct peer_settings *peer, const char *service);

/* Fills in a forward with default timeouts and no listener from "[PEER/]SERVICE".
 * Returns 0, or -1 with the cause in `error`. */
int settings_parse_target(const struct settings *settings, const char *text,
                          struct forward_settings *out, char error[SETTINGS_ERROR_SIZE]);

/* Checks that the peer can carry what the forward's listeners accept. Returns as above. */
int settings_check_forward(const struct forward_settings *forward, char error[SETTINGS_ERROR_SIZE]);

/* Checks the name of a peer, service or forward. Returns as above. */
int settings_check_name(const char *name, char error[SETTINGS_ERROR_SIZE]);

/* For a reload: whether the name and every value agree, wherever and however they were written. */
bool settings_peer_equal(const struct peer_settings *a, const struct peer_settings *b);
bool settings_service_equal(const struct service_settings *a, const struct service_settings *b);
bool settings_forward_equal(const struct forward_settings *a, const struct forward_settings *b);

/* Names the [daemon] keys that differ and take effect only at a restart. Returns their number. */
size_t settings_restart_keys(const struct settings *a, const struct settings *b,
                             const char *names[SETTINGS_RESTART_KEYS_MAX]);

#endif
