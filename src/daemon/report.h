/* The daemon's state at one moment, as the control socket and the metrics show it. It outlives a
 * reload, and several readers may share it. */
#ifndef DAEMON_REPORT_H
#define DAEMON_REPORT_H

#include "daemon/daemon.h"
#include "proto/control.pb-c.h"

struct report;

/* Asks the workers. Returns NULL with the cause, a static phrase, in *error. */
struct report *report_take(struct daemon *daemon, const char **error);

/* Counters are in the order of counter_table, and a peer's are those marked per_peer. */
Mmhd__Status *report_status(struct report *report);

/* Returns the report, which then needs one more release. */
struct report *report_share(struct report *report);

/* Takes NULL. */
void report_release(struct report *report);

#endif
