/* A survey in Prometheus's text format. It is written a piece at a time, because the text for many
 * peers is far larger than the survey. */
#ifndef DAEMON_EXPOSITION_H
#define DAEMON_EXPOSITION_H

#include "daemon/survey.h"

#define EXPOSITION_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct exposition;

/* Shares the survey. NULL without memory. */
struct exposition *exposition_new(struct survey *survey);

/* Writes the next bytes, and returns how many: 0 at the end. */
size_t exposition_read(struct exposition *exposition, char *out, size_t capacity);

void exposition_free(struct exposition *exposition);

#endif
