/* Files that mmh creates. Each appears whole or not at all, and never replaces another. Functions
 * that return int give COMMAND_OK, or COMMAND_FAILED after saying why. */
#ifndef CLIENT_NEWFILE_H
#define CLIENT_NEWFILE_H

#include "config/settings.h"

#include <sys/types.h>

/* The text of a file. Start with zeros, and wipe it if it holds a secret. */
struct newfile {
    size_t size;
    bool overflowed;
    char text[SETTINGS_LIST_MAX * (SETTINGS_NAME_MAX + 3) + 4096]; /* the longest allow list */
};

struct newfile_access {
    mode_t mode; /* of a file; a folder can also be entered by whoever may read */
    uid_t owner; /* -1 leaves these as they come */
    gid_t group;
};

#define NEWFILE_PRIVATE ((struct newfile_access){0600, (uid_t)-1, (gid_t)-1})

void newfile_print(struct newfile *file, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Each adds the line "NAME = VALUE". A key with a NULL name stands alone. */
void newfile_print_key(struct newfile *file, const char *name, const uint8_t *key);
void newfile_print_endpoints(struct newfile *file, const char *name,
                             const struct endpoint_list *list);

/* Fails if something is at `path`. */
int newfile_check_absent(const char *path);

int newfile_save(const struct newfile *file, const char *path, struct newfile_access access);

/* Writes to standard output. If that is a fresh file and `is_secret`, closes it to others first. */
int newfile_show(const struct newfile *file, bool is_secret);

/* Whether the argument of -o, which may be NULL, means standard output. */
bool newfile_is_stdout(const char *path);

/* Creates a folder unless it exists, and tells which. */
int newfile_folder(const char *path, struct newfile_access access, bool *created);

/* Gives a folder that exists this access. */
int newfile_share_folder(const char *path, struct newfile_access access);

/* Deletes a file so that a crash cannot bring it back. */
int newfile_delete(const char *path);

#endif
