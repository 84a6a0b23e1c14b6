/* What the node reports, as log lines. Each kind is rate-limited; the counters stay exact. */
#ifndef NET_REPORT_H
#define NET_REPORT_H

#include "net/remote.h"

/* Lines of one kind that may come at once. */
enum {
    REPORT_BURST = 2,
    REPORT_SERVICE_BURST = 8,
    REPORT_EVENT_BURST = 50
};

static inline const char *report_carrier(enum carrier carrier)
{
    return carrier == CARRIER_UDP ? "udp" : "tcp";
}

/* `remote` of the first, and both addresses, may be NULL. */
void report_counter(struct worker *worker, enum counter counter, const struct remote *remote,
                    const struct address *address);
void report_event(struct remote *remote, enum carrier carrier, enum peer_event event,
                  enum reason reason, const struct address *address);
void report_unknown_key(struct worker *worker, const uint8_t key[WIRE_KEY_SIZE],
                        const struct address *address);

#endif
