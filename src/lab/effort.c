#include "lab/effort.h"

#include "lab/report.h"

#include <inttypes.h>
#include <math.h>

#define STEPS_PER_SECOND 1e9
#define QUIET_STEPS (UINT64_C(1) << 27)

double lab_bits_add(double a, double b)
{
    return fmax(a, b) + log2(1 + exp2(-fabs(a - b)));
}

static void describe_time(char *text, size_t size, double step_bits)
{
    static const struct {
        const char *name;
        double seconds;
    } units[] = {{"years", 31557600}, {"days", 86400}, {"hours", 3600}, {"minutes", 60}};

    double digits = step_bits * log10(2) - log10(STEPS_PER_SECOND);
    if (digits > 12) {
        snprintf(text, size, "10^%.0f years", digits - log10(units[0].seconds));
        return;
    }
    double seconds = pow(10, digits);
    for (size_t i = 0; i < sizeof units / sizeof *units; i++) {
        if (seconds >= 2 * units[i].seconds) {
            snprintf(text, size, "%.0f %s", seconds / units[i].seconds, units[i].name);
            return;
        }
    }
    snprintf(text, size, "%.0f seconds", ceil(seconds));
}

void lab_effort_check(double step_bits, double byte_bits)
{
    if (step_bits <= LAB_STEP_BITS_MAX && byte_bits <= LAB_BYTE_BITS_MAX)
        return;
    char time[48];
    describe_time(time, sizeof time, step_bits);
    lab_fail(LAB_USAGE,
             "the search is too large: an estimated 2^%.1f steps (about %s) and 2^%.1f bytes, "
             "where the limits are 2^%d steps and 2^%d bytes. Lower --modulus, --word-bits, "
             "--length or --lanes; `mmh-lab bound` takes any size",
             step_bits, time, byte_bits, LAB_STEP_BITS_MAX, LAB_BYTE_BITS_MAX);
}

void lab_progress_add(lab_progress *progress, uint64_t steps)
{
    if (progress->total < QUIET_STEPS)
        return;
    if (progress->done == 0)
        lab_say("searching: %" PRIu64 " steps", progress->total);
    progress->done += steps;
    if (progress->done * 10 >= (progress->tenths + 1) * progress->total) {
        progress->tenths = (unsigned)(progress->done * 10 / progress->total);
        lab_say("searched %u%%", 10 * progress->tenths);
    }
}
