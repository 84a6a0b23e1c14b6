/* All that mmh-lab prints: a command's result, as text or JSON, and its errors. */
#ifndef LAB_REPORT_H
#define LAB_REPORT_H

#include <stdio.h> /* before gmp.h, which looks for it */

#include <gmp.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

enum {
    LAB_FAILURE = 1,
    LAB_USAGE = 2
};

/* Prints a line on standard error. The second then exits. */
void lab_say(const char *format, ...) __attribute__((format(printf, 1, 2)));
void lab_fail(int status, const char *format, ...) __attribute__((format(printf, 2, 3), noreturn));

/* calloc, which ends the program if it fails. */
void *lab_allocate(size_t count, size_t size) __attribute__((returns_nonnull));

/* GMP takes only unsigned long, which may have 32 bits. */
static inline void lab_set_word(mpz_t number, uint64_t word)
{
    mpz_import(number, 1, 1, sizeof word, 0, 0, &word);
}

/* Results are decimal strings, since many JSON readers round numbers above 2^53. */
json_t *lab_json_word(uint64_t word);
json_t *lab_json_words(const uint64_t *words, size_t count);
json_t *lab_json_integer(const mpz_t number);
json_t *lab_json_fraction(const mpq_t fraction);
json_t *lab_json_hex(const uint8_t *bytes, size_t size);

/* Adds a field, and takes over the value. */
void lab_report_add(json_t *report, const char *name, json_t *value);

/*
 * Prints the report and frees it. As text, that is the value of the field called answer, or, if
 * answer is NULL, a line for each field.
 */
void lab_report_print(json_t *report, bool as_json, const char *answer);

#endif
