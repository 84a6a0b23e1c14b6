/* Moves a worker to a new plan, in two steps, so that a reload happens in all workers or in none.
 * Everything here runs on the worker's thread, or before that has started. */
#ifndef NET_CHANGEOVER_H
#define NET_CHANGEOVER_H

#include "net/worker.h"

/* Allocates what the plan needs, and changes nothing. Returns false without memory. Either way,
 * one of the next two follows. */
bool changeover_prepare(struct worker *worker, const struct plan *plan);
void changeover_commit(struct worker *worker, const struct plan *plan);
void changeover_abort(struct worker *worker, const struct plan *plan);

/* Closes the ports, and lets only the open streams go on. */
void changeover_drain(struct worker *worker);

#endif
