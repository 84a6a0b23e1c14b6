/* What a worker does for its node. */
#ifndef NET_HOST_H
#define NET_HOST_H

#include "protocol/node.h"

extern const struct node_ops host_ops;

#endif
