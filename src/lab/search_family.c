/* Hashes every message under every key into a table, then compares every two of its rows. */
#include "lab/effort.h"
#include "lab/search.h"
#include "lab/space.h"

#include <math.h>
#include <stdlib.h>

#define HASH_STEPS 32 /* what one lane's hash costs */
#define PAIR_STEPS 16 /* what a pair costs besides its keys and cells */

struct search {
    lab_family *family;
    lab_property property;
    lab_space key_space, message_space;
    size_t keys, messages;
    size_t range;  /* values of one lane */
    size_t values; /* of all lanes together */
    /*
     * A table entry has a digit per lane. For ADU the base is 2 * range - 1, so that one
     * subtraction of entries, offset by range - 1 in each digit, subtracts every lane.
     */
    size_t base;
    uint32_t offset;
    uint32_t *table;  /* [message][key] */
    size_t cells;     /* of the histogram */
    uint32_t *counts; /* the histogram; zero between pairs */
    uint32_t *wrap;   /* ADU: the difference mod range that a cell stands for */
    uint32_t *totals; /* by value */
    lab_worst worst;
    lab_progress progress;
};

static bool is_conditional(lab_property property)
{
    return property == LAB_SU || property == LAB_VU;
}

static void check_effort(const struct search *search)
{
    const mmh_shape *shape = &search->family->shape;
    double keys = lab_space_bits(&search->key_space);
    double messages = lab_space_bits(&search->message_space);
    double range = (double)shape->value_max + 1;
    double values = shape->lanes * log2(range);
    double cells = 0;
    if (search->property == LAB_ADU)
        cells = shape->lanes * log2(2 * range - 1);
    else if (is_conditional(search->property))
        cells = 2 * values;

    double pair = lab_bits_add(lab_bits_add(keys, cells + 1), log2(PAIR_STEPS));
    double table = messages + keys;
    lab_effort_check(lab_bits_add(2 * messages - 1 + pair, table + log2(HASH_STEPS * shape->lanes)),
                     2 + lab_bits_add(table, 1 + fmax(cells, values)));
}

static size_t power(size_t base, unsigned exponent)
{
    return exponent ? base * power(base, exponent - 1) : 1;
}

static void prepare_differences(struct search *search, unsigned lanes)
{
    search->base = 2 * search->range - 1;
    search->cells = power(search->base, lanes);
    search->offset = (uint32_t)(search->cells / 2);
    search->wrap = lab_allocate(search->cells, sizeof *search->wrap);
    for (size_t cell = 0; cell < search->cells; cell++) {
        size_t difference = 0;
        for (unsigned t = lanes; t-- > 0;) {
            size_t digit = cell / power(search->base, t) % search->base;
            difference = difference * search->range + (digit + 1) % search->range;
        }
        search->wrap[cell] = (uint32_t)difference;
    }
}

static uint64_t pair_steps(const struct search *search)
{
    return search->keys + 2 * (uint64_t)search->cells + PAIR_STEPS;
}

static uint64_t key_steps(const struct search *search)
{
    return (uint64_t)search->messages * HASH_STEPS * search->family->shape.lanes;
}

static void prepare(struct search *search)
{
    const mmh_shape *shape = &search->family->shape;
    search->keys = lab_space_size(&search->key_space);
    search->messages = lab_space_size(&search->message_space);
    search->base = search->range = (size_t)shape->value_max + 1;
    search->values = power(search->range, shape->lanes);
    if (search->property == LAB_ADU)
        prepare_differences(search, shape->lanes);
    else if (is_conditional(search->property))
        search->cells = search->values * search->values;

    search->table = lab_allocate(search->messages * search->keys, sizeof *search->table);
    search->counts = lab_allocate(search->cells, sizeof *search->counts);
    search->totals = lab_allocate(search->values, sizeof *search->totals);
    uint64_t pairs = (uint64_t)search->messages * (search->messages - 1) / 2;
    search->progress.total = search->keys * key_steps(search) + pairs * pair_steps(search);
}

static void fill_table(struct search *search)
{
    lab_family_start(search->family, NULL);
    lab_space_first(&search->key_space);
    lab_space_first(&search->message_space);
    for (size_t key = 0; key < search->keys; key++, lab_space_next(&search->key_space)) {
        lab_family_set_key(search->family, search->key_space.words);
        for (size_t m = 0; m < search->messages; m++, lab_space_next(&search->message_space)) {
            uint64_t hashes[MMH_HASH_LANES_MAX];
            uint64_t entry = 0;
            lab_family_hash(search->family, search->message_space.words, hashes);
            for (unsigned t = 0; t < search->family->shape.lanes; t++)
                entry = entry * search->base + hashes[t];
            search->table[m * search->keys + key] = (uint32_t)entry;
        }
        lab_progress_add(&search->progress, key_steps(search));
    }
}

static const uint32_t *row(const struct search *search, size_t message)
{
    return search->table + message * search->keys;
}

static void count_collisions(struct search *search, size_t first, size_t second)
{
    const uint32_t *a = row(search, first);
    const uint32_t *b = row(search, second);
    uint64_t equal = 0;
    for (size_t key = 0; key < search->keys; key++)
        equal += a[key] == b[key];
    lab_worst_offer(&search->worst, (lab_worst){equal, search->keys, first, second, 0, 0});
}

static void count_differences(struct search *search, size_t first, size_t second)
{
    const uint32_t *a = row(search, first);
    const uint32_t *b = row(search, second);
    uint32_t *counts = search->counts;
    uint32_t *totals = search->totals;
    uint32_t offset = search->offset;

    for (size_t key = 0; key < search->keys; key++)
        counts[offset + a[key] - b[key]]++;
    memset(totals, 0, search->values * sizeof *totals);
    for (size_t cell = 0; cell < search->cells; cell++)
        totals[search->wrap[cell]] += counts[cell];
    memset(counts, 0, search->cells * sizeof *counts);

    lab_worst pair = {0, search->keys, first, second, 0, 0};
    for (size_t difference = 0; difference < search->values; difference++) {
        if (totals[difference] > pair.numerator) {
            pair.numerator = totals[difference];
            pair.value = difference;
        }
    }
    lab_worst_offer(&search->worst, pair);
}

/* Judges the second message's hashes, counted stride apart, given the first one's. */
static void judge_distribution(struct search *search, lab_worst pair, const uint32_t *counts,
                               size_t stride)
{
    uint64_t keys = 0;
    for (size_t value = 0; value < search->values; value++) {
        keys += counts[value * stride];
        if (counts[value * stride] > counts[pair.value * stride])
            pair.value = value;
    }
    if (keys == 0)
        return;
    pair.numerator = counts[pair.value * stride];
    pair.denominator = keys;

    if (search->property == LAB_VU) {
        /* The distance from uniform is all the probability that stands above 1 / values. */
        pair.numerator = 0;
        pair.denominator = keys * search->values;
        for (size_t value = 0; value < search->values; value++) {
            uint64_t scaled = (uint64_t)counts[value * stride] * search->values;
            pair.numerator += scaled > keys ? scaled - keys : 0;
        }
    }
    lab_worst_offer(&search->worst, pair);
}

static void count_jointly(struct search *search, size_t first, size_t second)
{
    const uint32_t *a = row(search, first);
    const uint32_t *b = row(search, second);
    uint32_t *counts = search->counts;
    size_t values = search->values;

    for (size_t key = 0; key < search->keys; key++)
        counts[a[key] * values + b[key]]++;
    for (size_t given = 0; given < values; given++) {
        judge_distribution(search, (lab_worst){0, 0, first, second, given, 0},
                           counts + given * values, 1);
        judge_distribution(search, (lab_worst){0, 0, second, first, given, 0}, counts + given,
                           values);
    }
    memset(counts, 0, search->cells * sizeof *counts);
}

static void compare_rows(struct search *search)
{
    for (size_t first = 0; first < search->messages; first++) {
        for (size_t second = first + 1; second < search->messages; second++) {
            if (search->property == LAB_AU)
                count_collisions(search, first, second);
            else if (search->property == LAB_ADU)
                count_differences(search, first, second);
            else
                count_jointly(search, first, second);
            lab_progress_add(&search->progress, pair_steps(search));
        }
    }
}

static bool is_uniform(const struct search *search)
{
    for (size_t message = 0; message < search->messages; message++) {
        memset(search->totals, 0, search->values * sizeof *search->totals);
        for (size_t key = 0; key < search->keys; key++)
            search->totals[row(search, message)[key]]++;
        for (size_t value = 0; value < search->values; value++) {
            if ((uint64_t)search->totals[value] * search->values != search->keys)
                return false;
        }
    }
    return true;
}

static json_t *message_at(struct search *search, size_t index)
{
    lab_space_seek(&search->message_space, index);
    return lab_json_words(search->message_space.words, search->message_space.length);
}

static json_t *lanes_of(const struct search *search, size_t value)
{
    uint64_t lanes[MMH_HASH_LANES_MAX];
    for (unsigned t = search->family->shape.lanes; t-- > 0; value /= search->range)
        lanes[t] = value % search->range;
    return lab_json_words(lanes, search->family->shape.lanes);
}

static void report_case(struct search *search, json_t *report)
{
    const lab_worst *worst = &search->worst;
    json_t *first = message_at(search, worst->first);
    lab_report_add(report, "pair", json_pack("[oo]", first, message_at(search, worst->second)));
    if (search->property == LAB_ADU)
        lab_report_add(report, "difference", lanes_of(search, worst->value));
    if (is_conditional(search->property))
        lab_report_add(report, "given", lanes_of(search, worst->given));
    if (search->property == LAB_SU)
        lab_report_add(report, "value", lanes_of(search, worst->value));
    if (is_conditional(search->property))
        lab_report_add(report, "uniform", json_boolean(is_uniform(search)));
    lab_report_add(report, "keys", lab_json_word(search->keys));
    lab_report_add(report, "messages", lab_json_word(search->messages));
}

void lab_search_family(lab_family *family, lab_property property, mpq_t measured, json_t *report)
{
    const mmh_shape *shape = &family->shape;
    struct search search = {
        .family = family,
        .property = property,
        .key_space = lab_space_new(shape->key_words, 0, shape->modulus),
        .message_space = lab_space_new(shape->length, shape->word_max, 0),
    };
    for (size_t i = 0; i < shape->key_words; i++)
        search.key_space.ranges[i] = mmh_shape_key_range(shape, i);

    check_effort(&search);
    prepare(&search);
    fill_table(&search);
    compare_rows(&search);
    lab_worst_report(&search.worst, measured, report);
    report_case(&search, report);

    lab_space_free(&search.key_space);
    lab_space_free(&search.message_space);
    free(search.table);
    free(search.counts);
    free(search.wrap);
    free(search.totals);
}
