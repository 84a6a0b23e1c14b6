#include "client/newfile.h"

#include "client/command.h"
#include "config/keyfile.h"
#include "config/path.h"

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

void newfile_print(struct newfile *file, const char *format, ...)
{
    size_t room = sizeof file->text - file->size;
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(file->text + file->size, room, format, arguments);
    va_end(arguments);

    if (length < 0 || (size_t)length >= room)
        file->overflowed = true;
    else
        file->size += (size_t)length;
}

void newfile_print_key(struct newfile *file, const char *name, const uint8_t *key)
{
    char text[KEYFILE_TEXT_SIZE];

    newfile_print(file, "%s%s%s\n", name ? name : "", name ? " = " : "", keyfile_format(key, text));
    sodium_memzero(text, sizeof text);
}

void newfile_print_endpoints(struct newfile *file, const char *name,
                             const struct endpoint_list *list)
{
    char text[ENDPOINT_TEXT_SIZE];

    newfile_print(file, "%s =", name);
    for (size_t i = 0; i < list->count; i++)
        newfile_print(file, "%s %s", i ? "," : "", endpoint_format(&list->items[i], text));
    newfile_print(file, "\n");
}

static int cannot(const char *action, const char *path)
{
    if (errno == EEXIST)
        return command_fail(COMMAND_FAILED,
                            "%s exists, and mmh overwrites nothing; move it away, or choose "
                            "another place",
                            path);
    return command_fail(COMMAND_FAILED, "cannot %s %s: %s%s", action, path, strerror(errno),
                        errno == EACCES || errno == EPERM ? "; run as the folder's owner" : "");
}

int newfile_check_absent(const char *path)
{
    struct stat status;

    if (lstat(path, &status) < 0)
        return COMMAND_OK;
    errno = EEXIST;
    return cannot("create", path);
}

/* These helpers return -1 and set errno. */
static int write_text(const struct newfile *file, int fd)
{
    if (file->overflowed) {
        errno = EFBIG;
        return -1;
    }
    for (size_t done = 0; done < file->size;) {
        ssize_t written = write(fd, file->text + done, file->size - done);

        if (written >= 0)
            done += (size_t)written;
        else if (errno != EINTR)
            return -1;
    }
    return 0;
}

static int grant(int fd, struct newfile_access access)
{
    bool group_matters = (access.mode & (S_IRGRP | S_IROTH)) == S_IRGRP;

    if (fchown(fd, access.owner, access.group) < 0 && group_matters)
        return -1;
    /* Everything is created private, and some file systems, such as FAT, refuse any change. */
    return access.mode & (S_IRWXG | S_IRWXO) ? fchmod(fd, access.mode) : 0;
}

static int move_without_replacing(const char *from, const char *to)
{
    if (renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE) == 0)
        return 0;
    if ((errno != EINVAL && errno != ENOSYS) || link(from, to) < 0) /* NFS lacks the flag */
        return -1;
    unlink(from);
    return 0;
}

/* Best effort: the change has been made, and not every file system can do this. */
static void sync_folder_of(const char *path)
{
    char *folder = path_beside(path, ".");
    int fd = folder ? open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;

    if (fd >= 0) {
        fsync(fd);
        close(fd);
    }
    free(folder);
}

int newfile_save(const struct newfile *file, const char *path, struct newfile_access access)
{
    char *temporary = path_beside(path, ".mmh-XXXXXX"); /* hidden from a wildcard include */
    int fd = temporary ? mkostemp(temporary, O_CLOEXEC) : -1, status = COMMAND_OK;

    if (fd < 0) {
        status = cannot("create", path);
    } else if (grant(fd, access) < 0 || write_text(file, fd) < 0 || fsync(fd) < 0 ||
               move_without_replacing(temporary, path) < 0) {
        status = cannot("write", path);
        unlink(temporary);
    } else {
        sync_folder_of(path);
    }
    if (fd >= 0)
        close(fd);
    free(temporary);
    return status;
}

int newfile_show(const struct newfile *file, bool is_secret)
{
    struct stat status;
    bool is_exposed = is_secret && fstat(STDOUT_FILENO, &status) == 0 && S_ISREG(status.st_mode) &&
                      status.st_mode & S_IROTH;

    if (is_exposed && (status.st_size > 0 || fchmod(STDOUT_FILENO, 0600) < 0))
        command_say("warning: a secret is going to a file that others can read; chmod o-rwx it");
    return write_text(file, STDOUT_FILENO) < 0 ? cannot("write to", "standard output") : COMMAND_OK;
}

bool newfile_is_stdout(const char *path)
{
    return !path || strcmp(path, "-") == 0;
}

int newfile_share_folder(const char *path, struct newfile_access access)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    access.mode |= (access.mode & 0444) >> 2;

    int status = fd < 0 || grant(fd, access) < 0 ? cannot("set the group of", path) : COMMAND_OK;

    if (fd >= 0)
        close(fd);
    return status;
}

int newfile_folder(const char *path, struct newfile_access access, bool *created)
{
    struct stat status;

    *created = mkdir(path, 0700) == 0;
    if (*created)
        return newfile_share_folder(path, access);
    if (errno == EEXIST && stat(path, &status) == 0) {
        if (S_ISDIR(status.st_mode))
            return COMMAND_OK;
        errno = ENOTDIR;
    }
    return cannot("create the folder", path);
}

int newfile_delete(const char *path)
{
    if (unlink(path) < 0)
        return cannot("delete", path);
    sync_folder_of(path);
    return COMMAND_OK;
}
