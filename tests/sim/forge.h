/* Messages that no honest node would send, made with the real keys. */
#ifndef SIM_FORGE_H
#define SIM_FORGE_H

#include "sim/world.h"

/* Writes an INITIATION from one host to another around any payload, and returns its size. */
size_t forge_initiation(unsigned from, unsigned to, enum carrier carrier, const uint8_t *hello,
                        size_t size, uint8_t message[2 * WIRE_HANDSHAKE_MAX]);

enum {
    FORGE_SUFFIX_MAX = 128
};

/* Every Hello that this host writes ends with these bytes, whose fields override the real ones. The
 * bytes are borrowed, until a call with size 0. */
void forge_hello_suffix(unsigned host, const uint8_t *bytes, size_t size);

/* Sends any frame under a valid tag. */
void forge_frame(struct session *session, unsigned type, uint16_t service, uint32_t channel,
                 const void *payload, size_t size);

/* Leaves a datagram for a host's listener, from an outside address. */
void forge_datagram(unsigned to, uint8_t place, const uint8_t *data, size_t size);

#endif
