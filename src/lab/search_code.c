/*
 * Seals every message under every key. For each ciphertext it counts the message behind it
 * (secrecy), or every other ciphertext that opens under the same key (substitution).
 */
#include "lab/effort.h"
#include "lab/search.h"
#include "lab/space.h"

#include <math.h>
#include <stdlib.h>

#define CALL_STEPS 64 /* what sealing or opening costs */

struct search {
    uint64_t modulus;
    size_t length;
    lab_property property;
    lab_space key_space, message_space, sealed_space;
    size_t messages, ciphertexts;
    size_t guesses;   /* messages or ciphertexts */
    uint32_t *seen;   /* [ciphertext] */
    uint32_t *right;  /* [ciphertext][guess] */
    size_t *accepted; /* the ciphertexts that open under the key at hand */
    uint64_t *output;
};

static void check_effort(const struct search *search)
{
    double messages = lab_space_bits(&search->message_space);
    double ciphertexts = lab_space_bits(&search->sealed_space);
    bool secrecy = search->property == LAB_SECRECY;
    double per_key = messages + log2(CALL_STEPS);
    if (!secrecy)
        per_key = lab_bits_add(per_key, lab_bits_add(ciphertexts + log2(CALL_STEPS), 2 * messages));
    lab_effort_check(lab_space_bits(&search->key_space) + per_key,
                     2 + ciphertexts + (secrecy ? messages : ciphertexts));
}

static size_t open_all(struct search *search)
{
    size_t count = 0;
    for (size_t c = 0; c < search->ciphertexts; c++, lab_space_next(&search->sealed_space)) {
        if (mmh_code_open(search->modulus, search->length, search->key_space.words,
                          search->sealed_space.words, search->output) == 0)
            search->accepted[count++] = c;
    }
    return count;
}

/* Returns the ciphertext's place in its space. */
static size_t seal(struct search *search)
{
    int error = mmh_code_seal(search->modulus, search->length, search->key_space.words,
                              search->message_space.words, search->output);
    if (error)
        lab_fail(LAB_FAILURE, "%s", mmh_hash_strerror(error));
    uint64_t index = 0;
    for (size_t i = 0; i <= search->length; i++)
        index = index * search->modulus + search->output[i];
    return (size_t)index;
}

static void try_key(struct search *search)
{
    size_t accepted = search->property == LAB_SUBSTITUTION ? open_all(search) : 0;
    for (size_t m = 0; m < search->messages; m++, lab_space_next(&search->message_space)) {
        size_t sealed = seal(search);
        uint32_t *right = search->right + sealed * search->guesses;
        search->seen[sealed]++;
        if (search->property == LAB_SECRECY)
            right[m]++;
        for (size_t i = 0; i < accepted; i++)
            right[search->accepted[i]]++;
    }
}

static void try_keys(struct search *search, size_t keys)
{
    uint64_t steps = (uint64_t)search->messages * CALL_STEPS;
    if (search->property == LAB_SUBSTITUTION)
        steps += (uint64_t)search->ciphertexts * CALL_STEPS + search->messages * search->messages;
    lab_progress progress = {.total = keys * steps};

    lab_space_first(&search->key_space);
    do {
        try_key(search);
        lab_progress_add(&progress, steps);
    } while (lab_space_next(&search->key_space));
}

/* The zero message always has tag 0, and a ciphertext is no substitute for itself. */
static lab_worst best_guess(const struct search *search)
{
    lab_worst worst = {0};
    for (size_t c = 0; c < search->ciphertexts; c++) {
        size_t excluded = search->property == LAB_SECRECY ? 0 : c;
        const uint32_t *right = search->right + c * search->guesses;
        for (size_t guess = 0; search->seen[c] > 0 && guess < search->guesses; guess++) {
            if (guess != excluded)
                lab_worst_offer(&worst, (lab_worst){right[guess], search->seen[c], c, guess, 0, 0});
        }
    }
    return worst;
}

static json_t *member(lab_space *space, size_t index)
{
    lab_space_seek(space, index);
    return lab_json_words(space->words, space->length);
}

void lab_search_code(uint64_t modulus, size_t length, lab_property property, mpq_t measured,
                     json_t *report)
{
    bool secrecy = property == LAB_SECRECY;
    struct search search = {
        .modulus = modulus,
        .length = length,
        .property = property,
        .key_space = lab_space_new(2 * length, modulus - 1, modulus),
        .message_space = lab_space_new(length, modulus - 1, 0),
        .sealed_space = lab_space_new(length + 1, modulus - 1, 0),
    };
    for (size_t i = length; i < 2 * length; i++)
        search.key_space.ranges[i].gcd = 1;
    check_effort(&search);

    size_t keys = lab_space_size(&search.key_space);
    search.messages = lab_space_size(&search.message_space);
    search.ciphertexts = lab_space_size(&search.sealed_space);
    search.guesses = secrecy ? search.messages : search.ciphertexts;
    search.seen = lab_allocate(search.ciphertexts, sizeof *search.seen);
    search.right = lab_allocate(search.ciphertexts * search.guesses, sizeof *search.right);
    search.accepted = lab_allocate(search.ciphertexts, sizeof *search.accepted);
    search.output = lab_allocate(length + 1, sizeof *search.output);
    try_keys(&search, keys);

    lab_worst worst = best_guess(&search);
    lab_worst_report(&worst, measured, report);
    lab_report_add(report, "ciphertext", member(&search.sealed_space, worst.first));
    lab_report_add(report, secrecy ? "message" : "substitute",
                   member(secrecy ? &search.message_space : &search.sealed_space, worst.second));
    lab_report_add(report, "keys", lab_json_word(keys));
    lab_report_add(report, "messages", lab_json_word(search.messages));

    lab_space_free(&search.key_space);
    lab_space_free(&search.message_space);
    lab_space_free(&search.sealed_space);
    free(search.seen);
    free(search.right);
    free(search.accepted);
    free(search.output);
}
