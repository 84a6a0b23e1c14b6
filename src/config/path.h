/* Paths that are relative to the file that names them. The caller frees each result, and NULL means
 * that memory ran out. */
#ifndef CONFIG_PATH_H
#define CONFIG_PATH_H

#include <stdbool.h>

/* FOLDER/NAME. */
char *path_join(const char *folder, const char *name);

/* `path` itself if it is absolute, or else `path` in the folder of `file`. */
char *path_beside(const char *file, const char *path);

/* The same for glob(3): wildcards count only in `pattern`. */
char *path_pattern_beside(const char *file, const char *pattern);

/* Whether both exist and are one file. A final symbolic link is not followed. */
bool path_is_same(const char *a, const char *b);

#endif
