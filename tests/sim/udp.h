/* The world's datagrams. */
#ifndef SIM_UDP_H
#define SIM_UDP_H

#include "sim/world.h"

/* The node's `send`. Fails if an outside address gets more bytes than came from it. */
void udp_send(void *context, const struct datagram *datagrams, size_t count);

/* Puts a copy of a packet on the network, past the tap and the weather. */
void udp_inject(const struct packet *packet, uint64_t delay);

uint64_t udp_next(void);

/* Delivers what is due, a batch for each host, and marks those hosts. */
void udp_turn(bool busy[HOSTS]);
void udp_end(void);

#endif
