/* What the stages of a load share: loader.c walks the files, section.c reads each into records, and
 * crosscheck.c relates the records to each other. Functions return 0, or -1 with `error` set. */
#ifndef CONFIG_LOADER_H
#define CONFIG_LOADER_H

#include "config/schema.h"
#include "config/textfile.h"

/* One record, under its name or its public key. */
struct index_entry {
    const void *key;
    const void *record;
    struct settings_origin origin;
};

struct settings_index {
    struct index_entry *peers_by_name, *peers_by_key, *services_by_name; /* sorted */
    char **files; /* owns the text that origins point to */
    size_t file_count;
};

/* A line that can be judged only once every file has been read. */
struct mention {
    const struct schema_key *key;
    struct settings_origin origin;
    size_t record;     /* its index among those of the key's section */
    size_t first, end; /* the items of a list that the line added */
    char *text;        /* a target or an include pattern; owned */
};

struct mention_list {
    struct mention *items;
    size_t count;
};

struct loader {
    struct settings *settings;
    char *error;
    bool sealed; /* no file may be opened */
    struct mention_list mentions;
    struct settings_origin given[SCHEMA_KEY_COUNT]; /* for [daemon] and the open section */
};

/* Reads the sections of a file, and adds the patterns that it includes to `includes`. */
int section_read_all(struct loader *loader, const struct textfile *file,
                     struct mention_list *includes);

/* Checks [daemon], which may be spread over files, and completes it. */
int section_finish_daemon(struct loader *loader);

/* Builds the index, refuses what clashes or is not defined, and gives each forward its peer. */
int crosscheck_settings(struct loader *loader);

#endif
