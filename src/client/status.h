/* The two forms of `mmh status`. Keys have their size, and counters match their names in number. */
#ifndef CLIENT_STATUS_H
#define CLIENT_STATUS_H

#include "proto/control.pb-c.h"

#include <stdbool.h>
#include <stdio.h>

/* Rates are those since `before`. */
void status_table_print(FILE *out, const Mmhd__Status *now, const Mmhd__Status *before);

/* Returns -1 without memory. A failure to write shows in `out`. */
int status_json_print(FILE *out, const Mmhd__Status *status, bool one_line);

const char *status_state_name(Mmhd__Carrier__State state);

#endif
