#include "sim/audit.h"

#include "sim/world.h"
#include "sim/wrap.h"

WRAP(mmh_signer_from_session_key);
WRAP(mmh_sign);

enum {
    KEYS_MAX = 1 << 16
};

/* The first bytes of a key tell it from the others well enough. */
static struct use {
    uint64_t key;
    const mmh_signer *signer;
    uint64_t next;
} uses[KEYS_MAX];
static size_t use_count;

void audit_begin(void)
{
    use_count = 0;
}

mmh_signer *wrapped_mmh_signer_from_session_key(const uint8_t key[32], unsigned tag_bits)
{
    struct use use = {.signer = real_mmh_signer_from_session_key(key, tag_bits)};
    memcpy(&use.key, key, sizeof use.key);
    for (size_t i = 0; i < use_count; i++)
        REQUIRE(uses[i].key != use.key, "a key has a second signer");
    REQUIRE(use_count < KEYS_MAX, "too many keys");
    uses[use_count++] = use;
    return (mmh_signer *)use.signer;
}

/* The cipher's nonce is the counter in the header, so that is the one to watch. */
int wrapped_mmh_sign(mmh_signer *signer, mmh_packet *packets, size_t count)
{
    struct use *use = &uses[use_count - 1];
    while (use->signer != signer)
        use--;
    int status = real_mmh_sign(signer, packets, count);
    for (size_t i = 0; i < count && status == 0; i++) {
        uint64_t counter = frame_counter((uint8_t *)packets[i].data);
        REQUIRE(counter == packets[i].counter, "a header's counter is not its tag's");
        REQUIRE(counter >= use->next, "a counter is used twice");
        use->next = counter + 1;
    }
    return status;
}
