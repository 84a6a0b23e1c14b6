/* Local connections and datagrams, on their way to a peer's service. */
#ifndef NET_FORWARD_H
#define NET_FORWARD_H

#include "net/port.h"

/* Sets where the port's traffic goes; NULL for nowhere. Flows end if that changes. Streams go on.
 */
void forward_assign(struct port *port, const struct forward_settings *forward,
                    struct remote *remote);

/* Takes the descriptor. */
void forward_accept(struct port *port, int fd);
void forward_read(struct port *port);

#endif
