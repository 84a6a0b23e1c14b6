/* The daemon's state at one moment, as the control socket and the metrics show it. It outlives a
 * reload, and several readers may share it. */
#ifndef DAEMON_SURVEY_H
#define DAEMON_SURVEY_H

#include "daemon/daemon.h"
#include "proto/control.pb-c.h"

struct survey;

/* Asks the workers. Returns NULL with the cause, a static phrase, in *error. */
struct survey *survey_take(struct daemon *daemon, const char **error);

/* Counters are in the order of counter_table, and a peer's are those marked per_peer. */
Mmhd__Status *survey_status(struct survey *survey);

/* Returns the survey, which then needs one more release. */
struct survey *survey_share(struct survey *survey);

/* Takes NULL. */
void survey_release(struct survey *survey);

#endif
