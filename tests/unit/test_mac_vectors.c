/* Every way to a tag gives the expected one, on every kernel. */
#include "unit/mac_fixture.h"

#include <stdio.h>

#define VECTOR_ROWS 316

typedef struct vector {
    unsigned bits;
    uint64_t counter;
    uint8_t *data;
    size_t size;
    uint8_t tag[MMH_TAG_BYTES_MAX];
} vector;

static void parse(char *line, vector *row)
{
    row->bits = (unsigned)strtoul(strsep(&line, " "), NULL, 10);
    row->counter = strtoull(strsep(&line, " "), NULL, 10);
    const char *fill = strsep(&line, " ");
    row->size = strtoul(strsep(&line, " "), NULL, 10);
    assert_int_equal(sodium_hex2bin(row->tag, 16, line, row->bits / 4, NULL, NULL, NULL), 0);

    row->data = test_malloc(row->size);
    memset(row->data, strcmp(fill, "ff") == 0 ? 0xff : 0, row->size);
    if (strcmp(fill, "ramp") == 0) {
        for (size_t i = 0; i < row->size; i++)
            row->data[i] = (uint8_t)(i % 251);
    } else if (strncmp(fill, "hex:", 4) == 0) {
        assert_int_equal(
            sodium_hex2bin(row->data, row->size, fill + 4, 2 * row->size, NULL, NULL, NULL), 0);
    }
}

static void check_whole(vector *row)
{
    uint8_t tag[MMH_TAG_BYTES_MAX + 1];
    memset(tag, 0x5a, sizeof tag);
    mmh_packet packet = {.data = row->data, .size = row->size, .tag = tag};
    mmh_signer *signer = fixture_signer(row->bits, row->counter);
    assert_int_equal(mmh_sign(signer, &packet, 1), 0);
    assert_int_equal(packet.counter, row->counter);
    assert_memory_equal(tag, row->tag, row->bits / 8);
    assert_int_equal(tag[row->bits / 8], 0x5a);
    mmh_signer_free(signer);

    mmh_verifier *verifier = fixture_verifier(row->bits, 64);
    assert_int_equal(mmh_verify(verifier, &packet, 1), 1);
    mmh_verifier_free(verifier);
}

static void append_in_pieces(mmh_message *message, const vector *row)
{
    static const size_t limits[] = {3, 100, 5000, 200000};
    for (size_t done = 0; done < row->size;) {
        size_t piece = fixture_random() % limits[fixture_random() % COUNT(limits)];
        piece = piece < row->size - done ? piece : row->size - done;
        assert_int_equal(mmh_message_append(message, row->data + done, piece), 0);
        done += piece;
    }
}

static void check_in_pieces(vector *row)
{
    uint8_t tag[MMH_TAG_BYTES_MAX];
    uint64_t counter = 0;
    mmh_signer *signer = fixture_signer(row->bits, row->counter);
    mmh_message *message = mmh_message_for_signer(signer);
    append_in_pieces(message, row);
    assert_int_equal(mmh_sign_message(signer, message, &counter, tag), 0);
    assert_int_equal(counter, row->counter);
    assert_int_equal(mmh_signer_counter(signer), row->counter + 1);
    assert_memory_equal(tag, row->tag, row->bits / 8);
    mmh_message_free(message);
    mmh_signer_free(signer);

    mmh_verifier *verifier = fixture_verifier(row->bits, 64);
    message = mmh_message_for_verifier(verifier);
    static const int verdicts[] = {MMH_ERR_FORGED, 0, MMH_ERR_REPLAYED};
    for (size_t i = 0; i < COUNT(verdicts); i++) {
        append_in_pieces(message, row);
        assert_int_equal(mmh_verify_message(verifier, message, counter + (i == 0), tag),
                         verdicts[i]);
    }
    mmh_message_free(message);
    mmh_verifier_free(verifier);
}

static void check_with_pad(vector *row)
{
    uint8_t pad[MMH_TAG_BYTES_MAX];
    uint8_t tag[MMH_TAG_BYTES_MAX];
    fixture_model_pad(row->bits, row->counter, pad);
    mmh_message *message = mmh_message_for_pads(fixture_key, row->bits);
    assert_int_equal(mmh_verify_with_pad(message, pad, pad), MMH_ERR_FORGED);
    append_in_pieces(message, row);
    assert_int_equal(mmh_sign_with_pad(message, pad, tag), 0);
    assert_memory_equal(tag, row->tag, row->bits / 8);
    append_in_pieces(message, row);
    assert_int_equal(mmh_verify_with_pad(message, pad, tag), 0);
    mmh_message_free(message);
}

static void check_model(vector *row)
{
    uint8_t tag[MMH_TAG_BYTES_MAX];
    fixture_model_tag(row->bits, row->counter, row->data, row->size, tag);
    assert_memory_equal(tag, row->tag, row->bits / 8);
}

static void every_way_on_every_kernel(vector *row)
{
    for (size_t kernel = 0; fixture_use_kernel(kernel); kernel++) {
        check_whole(row);
        check_in_pieces(row);
        check_with_pad(row);
    }
}

static void every_vector_holds(void **state)
{
    (void)state;
    FILE *file = fopen(SOURCE_DIR "/tests/vectors/mac.txt", "r");
    assert_non_null(file);
    char line[256];
    size_t rows = 0;
    while (fgets(line, sizeof line, file)) {
        if (line[0] == '#')
            continue;
        vector row;
        parse(line, &row);
        check_model(&row);
        every_way_on_every_kernel(&row);
        test_free(row.data);
        rows++;
    }
    fclose(file);
    assert_int_equal(rows, VECTOR_ROWS);
}

static void check_against_model(unsigned bits, size_t size)
{
    vector row = {bits, fixture_random() / 2, test_malloc(size), size, {0}};
    fixture_fill(row.data, size);
    fixture_model_tag(bits, row.counter, row.data, size, row.tag);
    every_way_on_every_kernel(&row);
    test_free(row.data);
}

/* The stored level-1 key ends at 36 blocks, and the tree grows when a level fills a block. */
static void sizes_around_each_change_of_method_match_the_model(void **state)
{
    (void)state;
    for (unsigned bits = 32; bits <= 128; bits += 32) {
        const size_t blocks[] = {32, 33, 35, 36, 37, 2048 / (bits / 8) - 1, 2048 / (bits / 8)};
        for (size_t i = 0; i < COUNT(blocks); i++) {
            check_against_model(bits, blocks[i] * 2048 - 1);
            check_against_model(bits, blocks[i] * 2048);
        }
    }
}

static void a_tree_of_four_levels_matches_the_model(void **state)
{
    (void)state;
    vector row = {.bits = 128, .size = (size_t)128 * 128 * 2048};
    row.data = test_calloc(row.size, 1);
    for (size_t i = 0; i < row.size; i += 997)
        row.data[i] = (uint8_t)fixture_random();
    fixture_model_tag(row.bits, row.counter, row.data, row.size, row.tag);
    check_whole(&row);
    test_free(row.data);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_vector_holds),
        cmocka_unit_test(sizes_around_each_change_of_method_match_the_model),
        cmocka_unit_test(a_tree_of_four_levels_matches_the_model),
    };
    return mmh_init() < 0 || cmocka_run_group_tests(tests, NULL, NULL) != 0;
}
