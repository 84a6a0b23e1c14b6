/*
 * The MMH message authentication code: tag = MMH(message) + pad(counter). See libmmh(3).
 *
 * Two tags under one key and one counter give the key away. So a signer owns its counter, a key
 * serves one direction, and a key that is ever stored goes through the salted constructors.
 *
 * One thread at a time may use a signer, a verifier or a message; different objects share nothing.
 * Constructors return NULL and set errno: EINVAL for a bad argument, ENOMEM, or ENOTSUP if
 * mmh_init fails. Only constructors allocate. The free functions wipe, and accept NULL.
 */
#ifndef MMH_MAC_H
#define MMH_MAC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif
#ifdef __GNUC__
#pragma GCC visibility push(default)
#endif

#define MMH_KEY_BYTES 32
#define MMH_SALT_BYTES 16
#define MMH_TAG_BYTES_MAX 16 /* tag_bits is 32, 64, 96 or 128 */
#define MMH_REPLAY_WINDOW_MAX 16777216

enum {
    MMH_OK = 0,
    MMH_ERR_FORGED = -1,             /* the tag is wrong */
    MMH_ERR_REPLAYED = -2,           /* a right tag, whose counter has passed before */
    MMH_ERR_TOO_OLD = -3,            /* a right tag, whose counter lies behind the window */
    MMH_ERR_OUT_OF_ORDER = -4,       /* a right tag that skips a counter, with a window of 0 */
    MMH_ERR_INVALID = -5,            /* a bad argument */
    MMH_ERR_EXHAUSTED = -6,          /* the signer has too few counters left */
    MMH_ERR_FORKED = -7,             /* the signer was made before this process was forked */
    MMH_ERR_KERNEL_UNKNOWN = -8,     /* no kernel has that name */
    MMH_ERR_KERNEL_UNSUPPORTED = -9, /* this build, CPU or system cannot run that kernel */
    MMH_ERR_KERNEL_FAULTY = -10,     /* the kernel failed its start-up check */
    MMH_ERR_SODIUM = -11             /* libsodium could not start */
};

typedef struct mmh_signer mmh_signer;
typedef struct mmh_verifier mmh_verifier;
typedef struct mmh_message mmh_message;

/* Any length and any alignment. A tag must not overlap the data of any packet in its batch. */
typedef struct mmh_packet {
    const uint8_t *data; /* may be NULL if size is 0 */
    size_t size;
    uint64_t counter; /* written by mmh_sign, read by mmh_verify */
    uint8_t *tag;     /* tag_bits / 8 bytes; written by mmh_sign, read by mmh_verify */
    int status;       /* written by mmh_verify */
} mmh_packet;

/*
 * Starts libsodium and chooses the kernel: the one named in the environment variable MMH_KERNEL,
 * or else the fastest that runs here. Any thread may call it, any number of times.
 * Returns 0, MMH_ERR_KERNEL_* or MMH_ERR_SODIUM.
 */
int mmh_init(void);

/* A static, lower-case phrase for any of the codes above. */
const char *mmh_strerror(int code);

/* The kernel in use, or NULL if mmh_init fails. */
const char *mmh_kernel_name(void);

/* The kernels that run here, slowest first, from index 0 ("portable"); NULL past the last. */
const char *mmh_kernel_available(size_t index);

/*
 * Switches the whole process, existing objects included, to a kernel; "auto" repeats the choice
 * of mmh_init. Returns as mmh_init does, and changes nothing on failure.
 */
int mmh_kernel_select(const char *name);

/* For a stored key. Draws a salt, which is public and which the verifier needs. */
mmh_signer *mmh_signer_new(const uint8_t key[32], unsigned tag_bits, uint8_t salt_out[16]);

/* For a key that no other signer has had or will have, such as one from a handshake. */
mmh_signer *mmh_signer_from_session_key(const uint8_t key[32], unsigned tag_bits);

/* The next counter. The first is 0, and 2^64 - 1 is never used. */
uint64_t mmh_signer_counter(const mmh_signer *signer);

/* Makes counter the next one. Returns 0, or MMH_ERR_INVALID if that would go backwards. */
int mmh_signer_skip_to(mmh_signer *signer, uint64_t counter);

/*
 * Gives the packets consecutive counters, and their tags. Returns 0, or else MMH_ERR_INVALID,
 * MMH_ERR_EXHAUSTED or MMH_ERR_FORKED, having written nothing and used no counter.
 */
int mmh_sign(mmh_signer *signer, mmh_packet *packets, size_t count);

void mmh_signer_free(mmh_signer *signer);

/*
 * A counter passes once, and only while it is less than replay_window below the highest that has
 * passed. A replay_window of 0 demands the counters 0, 1, 2 and so on, in that order.
 * The window ends with the verifier, so accept each salt once.
 */
mmh_verifier *mmh_verifier_new(const uint8_t key[32], unsigned tag_bits, const uint8_t salt[16],
                               size_t replay_window);
mmh_verifier *mmh_verifier_from_session_key(const uint8_t key[32], unsigned tag_bits,
                                            size_t replay_window);

/*
 * Judges the packets in order, and returns how many passed. Each status becomes 0,
 * MMH_ERR_FORGED, MMH_ERR_REPLAYED, MMH_ERR_TOO_OLD, MMH_ERR_OUT_OF_ORDER or, for a missing
 * pointer, MMH_ERR_INVALID. A packet that fails leaves the verifier as it was.
 */
size_t mmh_verify(mmh_verifier *verifier, mmh_packet *packets, size_t count);

void mmh_verifier_free(mmh_verifier *verifier);

/*
 * A message given in pieces, in constant memory; its tag is that of the pieces joined. It is made
 * for one signer, for one verifier, or for the caller's own pads, and only the matching functions
 * end it: the others return MMH_ERR_INVALID. A tag or a verdict leaves it empty, to be used again.
 */
mmh_message *mmh_message_for_signer(const mmh_signer *signer);
mmh_message *mmh_message_for_verifier(const mmh_verifier *verifier);
mmh_message *mmh_message_for_pads(const uint8_t key[32], unsigned tag_bits);

/* Returns 0 or MMH_ERR_INVALID. */
int mmh_message_append(mmh_message *message, const uint8_t *data, size_t size);

/* Return what mmh_sign would, and the status that mmh_verify would give. */
int mmh_sign_message(mmh_signer *signer, mmh_message *message, uint64_t *counter_out,
                     uint8_t *tag_out);
int mmh_verify_message(mmh_verifier *verifier, mmh_message *message, uint64_t counter,
                       const uint8_t *tag);

/*
 * A pad is tag_bits / 8 secret, uniformly random bytes that sign one message, ever. Refusing
 * replays is up to the caller. Return 0, MMH_ERR_INVALID or (the second) MMH_ERR_FORGED.
 */
int mmh_sign_with_pad(mmh_message *message, const uint8_t *pad, uint8_t *tag_out);
int mmh_verify_with_pad(mmh_message *message, const uint8_t *pad, const uint8_t *tag);

void mmh_message_free(mmh_message *message);

#ifdef __GNUC__
#pragma GCC visibility pop
#endif
#ifdef __cplusplus
}
#endif

#endif
