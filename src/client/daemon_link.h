/* Asks the running daemon through its control socket. */
#ifndef CLIENT_DAEMON_LINK_H
#define CLIENT_DAEMON_LINK_H

#include "client/command.h"
#include "proto/control.pb-c.h"

#include <sys/un.h>

/* A command that calls daemon_link_find lists this among its options. */
#define DAEMON_LINK_OPTION                                                                         \
    {                                                                                              \
        "control", 0, "PATH", "the control socket, instead of the file's"                          \
    }

/* Finds the socket, also when the configuration has errors or is closed to this user. Returns an
 * exit status, after saying what is wrong. */
int daemon_link_find(const struct invocation *invocation, struct sockaddr_un *out);

/* Returns the answer, for mmhd__response__free_unpacked, or NULL after saying why there is none. */
Mmhd__Response *daemon_link_ask(const struct sockaddr_un *address, Mmhd__Request__Command command);

#endif
