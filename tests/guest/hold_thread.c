/* Stops one thread of another process, as if it were stuck, until this program or that one ends. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

int main(int argc, char **argv)
{
    pid_t thread = argc == 2 ? (pid_t)strtol(argv[1], NULL, 10) : 0;
    int status;

    if (ptrace(PTRACE_SEIZE, thread, NULL, NULL) < 0 ||
        ptrace(PTRACE_INTERRUPT, thread, NULL, NULL) < 0) {
        perror("hold-thread");
        return 1;
    }
    while (waitpid(thread, &status, __WALL) == thread && WIFSTOPPED(status))
        continue;
    return 0;
}
