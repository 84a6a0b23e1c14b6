#include "lab/commands.h"
#include "lab/input.h"
#include "mmh/mac.h"

#include <errno.h>
#include <sodium.h>
#include <string.h>

static void append(void *message, const uint8_t *data, size_t size)
{
    mmh_message_append(message, data, size);
}

static int run(lab_arguments *arguments)
{
    uint8_t key[MMH_KEY_BYTES];
    uint8_t tag[MMH_TAG_BYTES_MAX];
    lab_take_hex(arguments, "key", key);
    uint64_t counter = lab_take_number(arguments, "counter", 0, UINT64_MAX - 1);
    unsigned bits = lab_take_tag_bits(arguments);
    const char *path = lab_take_operand(arguments);
    lab_arguments_end(arguments, "mac");

    mmh_signer *signer = mmh_signer_from_session_key(key, bits);
    mmh_message *message = signer ? mmh_message_for_signer(signer) : NULL;
    sodium_memzero(key, sizeof key);
    if (!message)
        lab_fail(LAB_FAILURE, "cannot make a signer: %s", strerror(errno));
    lab_input_read(path, append, message);
    int error = mmh_signer_skip_to(signer, counter);
    if (error == 0)
        error = mmh_sign_message(signer, message, &counter, tag);
    mmh_message_free(message);
    mmh_signer_free(signer);
    if (error)
        lab_fail(LAB_FAILURE, "%s", mmh_strerror(error));

    json_t *report = json_object();
    lab_report_add(report, "tag", lab_json_hex(tag, bits / 8));
    lab_report_add(report, "kernel", json_string(mmh_kernel_name()));
    lab_report_print(report, arguments->json, "tag");
    return 0;
}

const lab_command lab_mac_command = {
    .name = "mac",
    .summary = "the MAC's tag of a file",
    .help = "usage: mmh-lab mac --key HEX --counter N [--bits 128] [FILE]\n"
            "\n"
            "Prints the tag of FILE, or of standard input, in hex.\n"
            "\n"
            "  --key HEX          32 bytes\n"
            "  --counter N        0 to 2^64 - 2\n"
            "  --bits N           32, 64, 96 or 128\n"
            "\n"
            "This is a diagnostic. Never reuse a counter: two tags under one key and one\n"
            "counter give the key away. Other users of this machine can see the key, too.\n",
    .run = run,
};
