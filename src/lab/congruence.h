/* How many x solve a.x = b (mod n), by formula. */
#ifndef LAB_CONGRUENCE_H
#define LAB_CONGRUENCE_H

#include "lab/report.h"

typedef struct lab_congruence {
    uint64_t modulus; /* at least 1 */
    const uint64_t *coefficients;
    const uint64_t *gcds; /* of each x[i] with the modulus, which they divide; or NULL for any x */
    size_t length;
    uint64_t target;
} lab_congruence;

/* Why there is no solution. The last five are about one prime p of the modulus. */
typedef enum lab_cause {
    LAB_SOLVABLE,
    LAB_CAUSE_GCD,
    LAB_CAUSE_ALL_ZERO,
    LAB_CAUSE_COMMON_POWER, /* a lower power of p than the modulus has divides each term, not b */
    LAB_CAUSE_FULL_POWER,   /* the same with the modulus's whole power of p */
    LAB_CAUSE_LONE_TERM,
    LAB_CAUSE_ODD_TERMS,
    LAB_CAUSE_EVEN_TERMS
} lab_cause;

typedef struct lab_obstacle {
    lab_cause cause;
    uint64_t divisor; /* the gcd, or the power of p that the cause is about */
} lab_obstacle;

/* Sets the number of solutions, and that of all the x that have the gcds. */
lab_obstacle lab_congruence_count(const lab_congruence *congruence, mpz_t solutions,
                                  mpz_t candidates);

#endif
