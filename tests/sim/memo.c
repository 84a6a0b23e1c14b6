/* Remembers libsodium's X25519 results, which would otherwise take most of a seed's time. */
#include "sim/wrap.h"

#include <sodium.h>
#include <stdbool.h>
#include <string.h>

WRAP(crypto_scalarmult);
WRAP(crypto_scalarmult_base);

enum {
    KEY = crypto_scalarmult_BYTES,
    ENTRIES = 1 << 16,
};

struct entry {
    bool filled;
    int status;
    uint8_t secret[KEY];
    uint8_t point[KEY];
    uint8_t result[KEY];
};

int wrapped_crypto_scalarmult(unsigned char *result, const unsigned char *secret,
                              const unsigned char *point)
{
    static struct entry entries[ENTRIES];
    struct entry *entry = &entries[(secret[1] ^ point[1]) << 8 | (secret[2] ^ point[2])];
    if (!entry->filled || memcmp(entry->secret, secret, KEY) != 0 ||
        memcmp(entry->point, point, KEY) != 0) {
        entry->filled = true;
        memcpy(entry->secret, secret, KEY);
        memcpy(entry->point, point, KEY);
        entry->status = real_crypto_scalarmult(entry->result, secret, point);
    }
    memcpy(result, entry->result, KEY);
    return entry->status;
}

int wrapped_crypto_scalarmult_base(unsigned char *result, const unsigned char *secret)
{
    static const uint8_t base_point[KEY] = {9};
    return wrapped_crypto_scalarmult(result, secret, base_point);
}
