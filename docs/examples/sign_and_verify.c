/*
 * Tags three packets with libmmh, alters one on the way, and sends another twice.
 *
 *     cc sign_and_verify.c $(pkg-config --cflags --libs mmh) && ./a.out
 */
#include <mmh/mac.h>

#include <stdio.h>
#include <string.h>
#include <sys/random.h>

#define TAG_BITS 128
#define REPLAY_WINDOW 1024

static int exchange(mmh_signer *signer, mmh_verifier *verifier)
{
    char texts[3][16] = {"valve 1 open", "valve 2 open", "pump on"};
    uint8_t tags[3][TAG_BITS / 8];
    mmh_packet packets[4];
    for (int i = 0; i < 3; i++)
        packets[i] = (mmh_packet){
            .data = (const uint8_t *)texts[i], .size = strlen(texts[i]), .tag = tags[i]};

    int error = mmh_sign(signer, packets, 3);
    if (error < 0) {
        fprintf(stderr, "cannot sign: %s\n", mmh_strerror(error));
        return 1;
    }

    /* The data, the counter and the tag of each packet cross the network. */
    texts[1][6] = '7';
    packets[3] = packets[0];

    size_t passed = mmh_verify(verifier, packets, 4);
    for (int i = 0; i < 4; i++)
        printf("%-12s  %s\n", (const char *)packets[i].data, mmh_strerror(packets[i].status));
    return passed == 2 ? 0 : 1;
}

int main(void)
{
    int error = mmh_init();
    if (error < 0) {
        fprintf(stderr, "cannot start libmmh: %s\n", mmh_strerror(error));
        return 1;
    }
    printf("kernel: %s\n", mmh_kernel_name());

    /* Both ends hold the key. The salt is public: the sender hands it to the receiver once. */
    uint8_t key[MMH_KEY_BYTES];
    uint8_t salt[MMH_SALT_BYTES];
    if (getentropy(key, sizeof key) != 0) {
        perror("getentropy");
        return 1;
    }
    mmh_signer *signer = mmh_signer_new(key, TAG_BITS, salt);
    mmh_verifier *verifier = signer ? mmh_verifier_new(key, TAG_BITS, salt, REPLAY_WINDOW) : NULL;

    int status = 1;
    if (verifier)
        status = exchange(signer, verifier);
    else
        perror("libmmh");
    mmh_signer_free(signer);
    mmh_verifier_free(verifier);
    return status;
}
