#include "config/path.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

char *path_join(const char *folder, const char *name)
{
    size_t length = strlen(folder), size = length + strlen(name) + 2;
    char *joined = malloc(size);

    if (joined)
        snprintf(joined, size, "%s%s%s", folder, length && folder[length - 1] != '/' ? "/" : "",
                 name);
    return joined;
}

static char *beside(const char *file, const char *path, const char *escaped)
{
    const char *slash = strrchr(file, '/');
    size_t folder_length = slash && *path != '/' ? (size_t)(slash - file) + 1 : 0;
    size_t path_size = strlen(path) + 1, used = 0;
    char *joined = malloc(2 * folder_length + path_size);

    if (!joined)
        return NULL;
    for (size_t i = 0; i < folder_length; i++) {
        if (strchr(escaped, file[i]))
            joined[used++] = '\\';
        joined[used++] = file[i];
    }
    memcpy(joined + used, path, path_size);
    return joined;
}

char *path_beside(const char *file, const char *path)
{
    return beside(file, path, "");
}

char *path_pattern_beside(const char *file, const char *pattern)
{
    return beside(file, pattern, "*?[\\");
}

bool path_is_same(const char *a, const char *b)
{
    struct stat left, right;

    return lstat(a, &left) == 0 && lstat(b, &right) == 0 && left.st_ino == right.st_ino &&
           left.st_dev == right.st_dev;
}
