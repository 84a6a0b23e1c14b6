/* Stands in for libFuzzer: gives a target the files that are named, or else its corpus. The
 * program tests/fuzz/NAME.test has the corpus tests/fuzz/corpus/NAME. */
#include <fcntl.h>
#include <glob.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Mapped, since the simulated world would take a block from malloc for the core's. */
static void replay(const char *path)
{
    struct stat status;
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0 || fstat(file, &status) != 0) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    size_t size = (size_t)status.st_size;
    uint8_t *data = mmap(NULL, size + 1, PROT_READ, MAP_PRIVATE, file, 0);
    if (data == MAP_FAILED) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    fprintf(stderr, "%s\n", path);
    LLVMFuzzerTestOneInput(data, size);
    munmap(data, size + 1);
    close(file);
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++)
        replay(argv[i]);
    if (argc > 1)
        return EXIT_SUCCESS;

    char pattern[4096];
    const char *name = basename(argv[0]);
    snprintf(pattern, sizeof pattern, "%s/tests/fuzz/corpus/%.*s/*", SOURCE_DIR,
             (int)strcspn(name, "."), name);
    glob_t corpus;
    if (glob(pattern, 0, NULL, &corpus) != 0) {
        fprintf(stderr, "no file matches %s\n", pattern);
        return EXIT_FAILURE;
    }
    for (size_t i = 0; i < corpus.gl_pathc; i++)
        replay(corpus.gl_pathv[i]);
    globfree(&corpus);
    return EXIT_SUCCESS;
}
