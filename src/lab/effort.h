/* What a search costs: the limits, the refusal of one that exceeds them, and its progress. */
#ifndef LAB_EFFORT_H
#define LAB_EFFORT_H

#include <stdint.h>

/* A step is about one table look-up. */
#define LAB_STEP_BITS_MAX 36
#define LAB_BYTE_BITS_MAX 28

/* Estimates are base-2 logarithms, since a double cannot hold them all. This adds two. */
double lab_bits_add(double a, double b);

/* Exits, with the estimate, if the search is too large. */
void lab_effort_check(double step_bits, double byte_bits);

/* Shown on standard error in tenths, unless the search is short. */
typedef struct lab_progress {
    uint64_t total, done;
    unsigned tenths;
} lab_progress;

void lab_progress_add(lab_progress *progress, uint64_t steps);

#endif
