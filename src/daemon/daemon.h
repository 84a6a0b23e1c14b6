/* The life of the daemon, on the main thread: start, reload, drain and stop. */
#ifndef DAEMON_DAEMON_H
#define DAEMON_DAEMON_H

#include "net/net.h"

#include <uv.h>

/* Exit statuses, and the results of a reload. */
enum daemon_result {
    DAEMON_OK = 0,
    DAEMON_FAILED = 1,
    DAEMON_BAD_INPUT = 2, /* usage or configuration */
};

enum {
    DAEMON_SIGNALS = 3,
    DAEMON_CONTROL_SOCKETS = 2, /* the file's and the command line's */
};

#define DAEMON_STUCK "a worker is stuck; restart the daemon"

struct daemon {
    uv_loop_t loop;
    uv_signal_t signals[DAEMON_SIGNALS];
    uv_timer_t pulse, drain_check;
    const char *path;
    struct settings *settings;
    struct settings at_start; /* only its [daemon] keys that need a restart */
    struct net *net;
    struct control_socket *control[DAEMON_CONTROL_SOCKETS];
    struct metrics *metrics;
    uint64_t started_ns;
    uint32_t patience_ms; /* with a worker that does not answer */
    bool stuck;
    bool draining;
    uint64_t drain_ends_ms;
    uint64_t reloads;
    char reload_error[SETTINGS_ERROR_SIZE]; /* empty unless the last reload failed */
    const char *restart_keys[SETTINGS_RESTART_KEYS_MAX];
    size_t restart_key_count;
};

/* Validates the file, and that its kernel runs here. Logs what is wrong. */
enum daemon_result daemon_check(const char *path);

/* Serves until told to stop. `control` is a further control socket, or NULL. */
enum daemon_result daemon_run(const char *path, const char *control);

/* Applies the file wholly, or changes nothing and leaves the cause in reload_error. */
enum daemon_result daemon_reload(struct daemon *daemon);

/* Whether every worker still answers. Never waits. */
bool daemon_responsive(struct daemon *daemon);

#endif
