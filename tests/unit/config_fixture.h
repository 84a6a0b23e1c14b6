/* What the tests of the configuration share. Their files go in a scratch folder, which is the
 * current one while a test runs. */
#ifndef UNIT_CONFIG_FIXTURE_H
#define UNIT_CONFIG_FIXTURE_H

#include "config/settings.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* Alice's key pair and Bob's from RFC 7748, section 6.1. */
#define OUR_PRIVATE "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo="
#define OUR_PUBLIC "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo="
#define SECRET "XasIfmJKikt54X+Lg4AO5m87sSkmGLb9HC+LJ/+I4Os="
#define KEY_A "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08="
#define KEY_B "AgICAgICAgICAgICAgICAgICAgICAgICAgICAgICAgI="

/* Two lines each. */
#define DAEMON "[daemon]\nprivate_key = " OUR_PRIVATE "\n"
#define PEER_A "[peer a]\npublic_key = " KEY_A "\n"
#define PEER_B "[peer b]\npublic_key = " KEY_B "\n"
#define ECHO_SERVICE "[service echo]\nto = builtin:echo\n"

#define COUNT_OF(array) (sizeof(array) / sizeof *(array))
#define SCRATCH_TEST(test) cmocka_unit_test_setup_teardown(test, fixture_enter, fixture_leave)

int fixture_enter(void **state);
int fixture_leave(void **state);

/* Writes a file of mode 0600, and the folders above it. */
void fixture_write(const char *path, const char *text);
void fixture_write_bytes(const char *path, const void *bytes, size_t size);

/* Loads a file, or text saved as mmhd.conf, that must be valid. */
struct settings *fixture_load_path(const char *path);
struct settings *fixture_load(const char *text);

/* The same for one that must be refused with `expected` in the message, and no secret. */
void fixture_refuse_path(const char *path, const char *expected);
void fixture_refuse(const char *text, const char *expected);

void fixture_assert_contains(const char *text, const char *expected);
void fixture_assert_endpoint(const struct endpoint *endpoint, const char *expected);
void fixture_assert_key(const uint8_t *key, const char *expected);

#endif
