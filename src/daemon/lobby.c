#include "daemon/lobby.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    PAUSE_MS = 100,
};

struct visit {
    int fd;
    uint64_t ends_ms;
};

struct lobby {
    const char *name;
    void (*admit)(void *owner, int fd);
    void *owner;
    uv_timer_t expiry, pause;
    uv_poll_t polls[LOBBY_LISTENERS_MAX];
    int listeners[LOBBY_LISTENERS_MAX];
    size_t listener_count;
    struct visit visits[LOBBY_CLIENTS_MAX]; /* oldest first */
    size_t visit_count;
    size_t handles_closing;
    struct log_limit log;
};

static void on_connection(uv_poll_t *poll, int status, int events);

void lobby_leave(struct lobby *lobby, int fd)
{
    size_t kept = 0;

    for (size_t i = 0; i < lobby->visit_count; i++)
        if (lobby->visits[i].fd != fd)
            lobby->visits[kept++] = lobby->visits[i];
    lobby->visit_count = kept;
}

static void evict_oldest(struct lobby *lobby, const char *why)
{
    log_limited(&lobby->log, 2, SETTINGS_LOG_INFO, "%s: dropped %s", lobby->name, why);
    shutdown(lobby->visits[0].fd, SHUT_RDWR);
    lobby_leave(lobby, lobby->visits[0].fd);
}

static void on_expiry(uv_timer_t *timer)
{
    struct lobby *lobby = timer->data;
    uint64_t now = uv_now(timer->loop);

    while (lobby->visit_count && lobby->visits[0].ends_ms <= now)
        evict_oldest(lobby, "a client that took too long");
    if (lobby->visit_count)
        uv_timer_start(timer, on_expiry, lobby->visits[0].ends_ms - now, 0);
}

static void on_pause_end(uv_timer_t *timer)
{
    struct lobby *lobby = timer->data;

    for (size_t i = 0; i < lobby->listener_count; i++)
        uv_poll_start(&lobby->polls[i], UV_READABLE, on_connection);
}

/* Takes one connection a turn, so that evicted clients are closed as fast as new ones come. */
static void on_connection(uv_poll_t *poll, int status, int events)
{
    struct lobby *lobby = poll->data;
    int fd =
        accept4(lobby->listeners[poll - lobby->polls], NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    (void)events;
    if (status < 0 || (fd < 0 && errno != EAGAIN && errno != ECONNABORTED)) {
        log_limited(&lobby->log, 2, SETTINGS_LOG_WARNING, "%s: cannot accept a client: %s",
                    lobby->name, status < 0 ? uv_strerror(status) : strerror(errno));
        uv_poll_stop(poll);
        uv_timer_start(&lobby->pause, on_pause_end, PAUSE_MS, 0);
    }
    if (fd < 0)
        return;
    if (lobby->visit_count == LOBBY_CLIENTS_MAX)
        evict_oldest(lobby, "the oldest of too many clients");
    uv_update_time(poll->loop);
    lobby->visits[lobby->visit_count++] = (struct visit){fd, uv_now(poll->loop) + LOBBY_STAY_MS};
    if (lobby->visit_count == 1)
        uv_timer_start(&lobby->expiry, on_expiry, LOBBY_STAY_MS, 0);
    lobby->admit(lobby->owner, fd);
}

struct lobby *lobby_new(uv_loop_t *loop, const char *name, void (*admit)(void *owner, int fd),
                        void *owner)
{
    struct lobby *lobby = malloc(sizeof *lobby);

    if (!lobby)
        return NULL;
    *lobby = (struct lobby){.name = name, .admit = admit, .owner = owner};
    uv_timer_init(loop, &lobby->expiry);
    uv_timer_init(loop, &lobby->pause);
    lobby->expiry.data = lobby->pause.data = lobby;
    return lobby;
}

int lobby_listen(struct lobby *lobby, int fd)
{
    uv_poll_t *poll = &lobby->polls[lobby->listener_count];
    int code = lobby->listener_count == LOBBY_LISTENERS_MAX ? -E2BIG
               : listen(fd, SOMAXCONN) < 0                  ? -errno
                                           : uv_poll_init(lobby->expiry.loop, poll, fd);

    if (code < 0) {
        close(fd);
        return code;
    }
    poll->data = lobby;
    lobby->listeners[lobby->listener_count++] = fd;
    return uv_poll_start(poll, UV_READABLE, on_connection);
}

static void on_closed(uv_handle_t *handle)
{
    struct lobby *lobby = handle->data;

    if (--lobby->handles_closing == 0)
        free(lobby);
}

void lobby_close(struct lobby *lobby)
{
    if (!lobby)
        return;
    lobby->handles_closing = 2 + lobby->listener_count;
    uv_close((uv_handle_t *)&lobby->expiry, on_closed);
    uv_close((uv_handle_t *)&lobby->pause, on_closed);
    for (size_t i = 0; i < lobby->listener_count; i++) {
        uv_close((uv_handle_t *)&lobby->polls[i], on_closed);
        close(lobby->listeners[i]);
    }
}
