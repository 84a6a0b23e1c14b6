/* What passes between the daemon and systemd. Without systemd, nothing does. */
#ifndef DAEMON_SUPERVISOR_H
#define DAEMON_SUPERVISOR_H

#include <stddef.h>
#include <stdint.h>

enum {
    SUPERVISOR_SOCKETS_MAX = 256,
};

/* Takes over the activated sockets. Returns their number, or -1 with the cause logged. */
int supervisor_sockets(int out[SUPERVISOR_SOCKETS_MAX]);

/* How long the watchdog waits for supervisor_alive, or 0 if there is none. */
uint64_t supervisor_watchdog_ms(void);

void supervisor_alive(void);
void supervisor_reloading(void);

/* `status` is a line for `systemctl status`. */
void supervisor_ready(const char *status);
void supervisor_stopping(const char *status, uint32_t drain_ms);

#endif
