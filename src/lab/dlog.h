/* The hash g^m mod N, whose collisions factor N. */
#ifndef LAB_DLOG_H
#define LAB_DLOG_H

#include "lab/report.h"

#define LAB_DLOG_BITS_MIN 32
#define LAB_DLOG_BITS_MAX 4096

/* The modulus and the generator are public. Any of the rest gives collisions. */
typedef struct lab_dlog_key {
    mpz_t modulus, generator;
    mpz_t p, q, order;
} lab_dlog_key;

/* Initialises a key whose modulus has exactly that many bits. One seed gives one key. */
void lab_dlog_key_init(lab_dlog_key *key, unsigned bits, const uint8_t seed[32]);
void lab_dlog_key_clear(lab_dlog_key *key);

/*
 * Finds a proper factor of the modulus from a positive multiple of the generator's order. That
 * fails, with more than negligible chance, only if the order is not maximal.
 */
bool lab_dlog_factor(mpz_t factor, const mpz_t modulus, const mpz_t generator,
                     const mpz_t multiple);

#endif
