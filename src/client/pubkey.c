#include "client/command.h"
#include "config/keyfile.h"

#include <sodium.h>
#include <stdio.h>
#include <unistd.h>

static int run(const struct invocation *invocation)
{
    uint8_t private_key[SETTINGS_KEY_SIZE], public_key[SETTINGS_KEY_SIZE];
    char error[SETTINGS_ERROR_SIZE], text[KEYFILE_TEXT_SIZE];

    (void)invocation;
    if (isatty(STDIN_FILENO))
        command_say("reading a private key from the terminal; end it with Enter and Ctrl-D");
    if (keyfile_read(private_key, "standard input", STDIN_FILENO, error) < 0)
        return command_fail(COMMAND_USAGE, "%s", error);
    crypto_scalarmult_base(public_key, private_key);
    sodium_memzero(private_key, sizeof private_key);
    puts(keyfile_format(public_key, text));
    return COMMAND_OK;
}

const struct command command_pubkey = {
    .name = "pubkey",
    .summary = "Print the public key of the private key on standard input",
    .details = "For example: mmh pubkey < private.key\n",
    .run = run,
};
