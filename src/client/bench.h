/* The two halves of mmh bench. Both return an exit status; `duration` is that of one measurement,
 * in microseconds. */
#ifndef CLIENT_BENCH_H
#define CLIENT_BENCH_H

#include "client/command.h"

int bench_kernels(uint64_t duration);
int bench_peer(const struct invocation *invocation, uint64_t duration);

#endif
