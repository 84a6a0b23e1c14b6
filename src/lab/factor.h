/* The prime factors of a number below 2^64. */
#ifndef LAB_FACTOR_H
#define LAB_FACTOR_H

#include <stddef.h>
#include <stdint.h>

typedef struct lab_primes {
    size_t count;
    uint64_t primes[15]; /* distinct and rising; the first 16 multiply to more than 2^64 */
} lab_primes;

/* n is at least 1. */
lab_primes lab_factor(uint64_t n);

/* Euler's phi of any divisor of the number that has these primes. */
uint64_t lab_totient(const lab_primes *primes, uint64_t divisor);

#endif
