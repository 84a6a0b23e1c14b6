/* The running processes of a peer. Flows that a peer opens belong to one, and outlive its sessions.
 */
#ifndef PROTOCOL_PROCESS_H
#define PROTOCOL_PROCESS_H

#include "protocol/state.h"

/* Returns false without memory. */
bool process_join(struct session *session);

/* A process that said it is ending loses its flows with its last session. */
void process_leave(struct session *session, enum reason reason);

/* Frees the process if it has neither sessions nor flows. */
void process_check_unused(struct process *process);

#endif
