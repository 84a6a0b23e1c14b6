/* Admits the clients of the control socket or the metrics port, and bounds their number and time.
 * A client that overstays, or is the oldest when the lobby is full, has its socket shut down. Its
 * owner then sees the end of the connection, and closes it as usual. */
#ifndef DAEMON_LOBBY_H
#define DAEMON_LOBBY_H

#include "net/log.h"

#include <uv.h>

enum {
    LOBBY_LISTENERS_MAX = 8,
    LOBBY_CLIENTS_MAX = 16,
    LOBBY_STAY_MS = 10000,
};

struct lobby;

/* `admit` gets each non-blocking socket to own. `name` is for the log. NULL without memory. */
struct lobby *lobby_new(uv_loop_t *loop, const char *name, void (*admit)(void *owner, int fd),
                        void *owner);

/* Listens on a bound, non-blocking socket, and owns it even on failure. Returns 0 or -errno. */
int lobby_listen(struct lobby *lobby, int fd);

/* Call before closing a client's socket. */
void lobby_leave(struct lobby *lobby, int fd);

/* Closes the listeners, and leaves the clients to their owner. Takes NULL. */
void lobby_close(struct lobby *lobby);

#endif
