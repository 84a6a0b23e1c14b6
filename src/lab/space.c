#include "lab/space.h"

#include "lab/factor.h"
#include "lab/report.h"

#include <math.h>
#include <stdlib.h>

lab_space lab_space_new(size_t length, uint64_t max, uint64_t modulus)
{
    lab_space space = {length, modulus, lab_allocate(length, sizeof *space.ranges),
                       lab_allocate(length, sizeof *space.words)};
    for (size_t i = 0; i < length; i++)
        space.ranges[i].max = max;
    return space;
}

void lab_space_free(lab_space *space)
{
    free(space->ranges);
    free(space->words);
}

double lab_space_bits(const lab_space *space)
{
    lab_primes primes = lab_factor(space->modulus ? space->modulus : 1);
    double bits = 0;
    for (size_t i = 0; i < space->length; i++) {
        mmh_key_range range = space->ranges[i];
        bits += log2(range.gcd ? (double)lab_totient(&primes, space->modulus / range.gcd)
                               : (double)range.max + 1);
    }
    return bits;
}

size_t lab_space_size(const lab_space *space)
{
    return (size_t)llround(exp2(lab_space_bits(space)));
}

/* Sets a word to its least value from start on, and returns whether there is one. */
static bool settle(lab_space *space, size_t index, uint64_t start)
{
    mmh_key_range range = space->ranges[index];
    for (uint64_t word = start; word <= range.max; word++) {
        if (mmh_key_range_check(range, space->modulus, word) == 0) {
            space->words[index] = word;
            return true;
        }
    }
    return false;
}

void lab_space_first(lab_space *space)
{
    for (size_t i = 0; i < space->length; i++)
        settle(space, i, 0);
}

bool lab_space_next(lab_space *space)
{
    for (size_t i = space->length; i-- > 0;) {
        if (settle(space, i, space->words[i] + 1))
            return true;
        settle(space, i, 0);
    }
    return false;
}

void lab_space_seek(lab_space *space, size_t index)
{
    for (lab_space_first(space); index > 0; index--)
        lab_space_next(space);
}
