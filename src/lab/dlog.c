/* N is a product of safe primes, since proving that an order is maximal needs p - 1 factored. */
#include "lab/dlog.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#define WINDOW 262144       /* candidates in one sieve */
#define SIEVE_LIMIT 1048576 /* of the primes that it strikes out */
#define PRIMALITY_ROUNDS 32
#define FACTOR_ATTEMPTS 128 /* each succeeds at least half the time */

struct dice {
    const uint8_t *seed;
    uint64_t throws;
};

static void draw(mpz_t number, struct dice *dice, unsigned bits)
{
    uint8_t bytes[LAB_DLOG_BITS_MAX / 8];
    uint8_t nonce[crypto_stream_chacha20_NONCEBYTES];
    for (size_t i = 0; i < sizeof nonce; i++)
        nonce[i] = (uint8_t)(dice->throws >> 8 * i);
    dice->throws++;
    crypto_stream_chacha20(bytes, sizeof bytes, nonce, dice->seed);
    mpz_import(number, sizeof bytes, 1, 1, 0, 0, bytes);
    mpz_tdiv_r_2exp(number, number, bits);
}

/* Marks each i for which h = start + 2i, or 2h + 1, has an odd prime factor below limit. */
static void sieve(bool *struck, const mpz_t start, uint64_t limit)
{
    bool *composite = lab_allocate((size_t)limit, sizeof *composite);
    memset(struck, 0, WINDOW * sizeof *struck);
    for (uint64_t prime = 3; prime < limit; prime += 2) {
        if (composite[prime])
            continue;
        for (uint64_t multiple = prime * prime; multiple < limit; multiple += 2 * prime)
            composite[multiple] = true;

        uint64_t half = (prime + 1) / 2;
        uint64_t to_zero = prime - mpz_fdiv_ui(start, (unsigned long)prime);
        const uint64_t bad_residues[] = {0, prime - half};
        for (size_t r = 0; r < 2; r++) {
            for (uint64_t i = (to_zero + bad_residues[r]) * half % prime; i < WINDOW; i += prime)
                struck[i] = true;
        }
    }
    free(composite);
}

/* A prime 2h + 1 with h prime. Its top two bits are set, so a product of two loses no bit. */
static void find_safe_prime(mpz_t prime, struct dice *dice, unsigned bits)
{
    bool *struck = lab_allocate(WINDOW, sizeof *struck);
    bool found = false;
    mpz_t half;
    mpz_init(half);
    while (!found) {
        draw(half, dice, bits - 1);
        mpz_setbit(half, bits - 2);
        mpz_setbit(half, bits - 3);
        mpz_setbit(half, 0);
        sieve(struck, half, bits > 32 ? SIEVE_LIMIT : 256);
        for (size_t i = 0; !found && i < WINDOW && mpz_sizeinbase(half, 2) < bits; i++) {
            if (!struck[i]) {
                mpz_mul_2exp(prime, half, 1);
                mpz_setbit(prime, 0);
                found = mpz_probab_prime_p(half, PRIMALITY_ROUNDS) &&
                        mpz_probab_prime_p(prime, PRIMALITY_ROUNDS);
            }
            mpz_add_ui(half, half, 2);
        }
    }
    mpz_clear(half);
    free(struck);
}

/* Whether the generator is a unit whose order needs each prime of 2 * (p-1)/2 * (q-1)/2. */
static bool has_maximal_order(const lab_dlog_key *key)
{
    mpz_t exponents[3];
    mpz_t power;
    mpz_inits(exponents[0], exponents[1], exponents[2], power, NULL);
    mpz_tdiv_q_2exp(exponents[0], key->order, 1);
    mpz_sub_ui(exponents[1], key->p, 1);
    mpz_sub_ui(exponents[2], key->q, 1);

    mpz_gcd(power, key->generator, key->modulus);
    bool maximal = mpz_cmp_ui(power, 1) == 0;
    for (size_t i = 0; maximal && i < 3; i++) {
        mpz_powm(power, key->generator, exponents[i], key->modulus);
        maximal = mpz_cmp_ui(power, 1) != 0;
    }
    mpz_clears(exponents[0], exponents[1], exponents[2], power, NULL);
    return maximal;
}

void lab_dlog_key_init(lab_dlog_key *key, unsigned bits, const uint8_t seed[32])
{
    struct dice dice = {seed, 0};
    mpz_inits(key->modulus, key->generator, key->p, key->q, key->order, NULL);
    find_safe_prime(key->p, &dice, bits / 2);
    do
        find_safe_prime(key->q, &dice, bits - bits / 2);
    while (mpz_cmp(key->p, key->q) == 0);
    if (mpz_cmp(key->p, key->q) > 0)
        mpz_swap(key->p, key->q);
    mpz_mul(key->modulus, key->p, key->q);

    /* (p - 1)(q - 1) / 2 */
    mpz_sub(key->order, key->modulus, key->p);
    mpz_sub(key->order, key->order, key->q);
    mpz_cdiv_q_2exp(key->order, key->order, 1);
    do
        draw(key->generator, &dice, bits - 1);
    while (!has_maximal_order(key));
}

void lab_dlog_key_clear(lab_dlog_key *key)
{
    mpz_clears(key->modulus, key->generator, key->p, key->q, key->order, NULL);
}

/* Squares base^odd in search of a value that is 1 modulo one factor only. */
static bool split_with(mpz_t factor, const mpz_t modulus, mpz_t base, const mpz_t multiple)
{
    mp_bitcnt_t twos = mpz_scan1(multiple, 0);
    mpz_tdiv_q_2exp(factor, multiple, twos);
    mpz_powm(base, base, factor, modulus);
    for (mp_bitcnt_t i = 0; i <= twos && mpz_cmp_ui(base, 1) != 0; i++) {
        mpz_sub_ui(factor, base, 1);
        mpz_gcd(factor, factor, modulus);
        if (mpz_cmp_ui(factor, 1) != 0)
            return true;
        mpz_powm_ui(base, base, 2, modulus);
    }
    return false;
}

bool lab_dlog_factor(mpz_t factor, const mpz_t modulus, const mpz_t generator, const mpz_t multiple)
{
    static const uint8_t seed[32];
    struct dice dice = {seed, 0};
    mpz_t base;
    mpz_init_set(base, generator);
    bool found = false;
    for (int i = 0; !found && i < FACTOR_ATTEMPTS; i++) {
        found = split_with(factor, modulus, base, multiple);
        draw(base, &dice, LAB_DLOG_BITS_MAX);
    }
    mpz_clear(base);
    return found;
}
