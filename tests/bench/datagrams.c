/* Datagram traffic from and to plain sockets. Each command prints its figures on one line. */
#include "bench/traffic.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    SECONDS_MAX = 600,
    PROBE_SIZE = 64,
    PROBE_PAUSE_US = 1000,
    PROBE_PATIENCE_MS = 1000,
    WINDOW_PATIENCE_MS = 10,
    FLOOD_PAUSE_US = 500,
};

static struct traffic_batch out, in;

static bool readable(int fd, int milliseconds)
{
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, milliseconds) > 0;
}

struct window {
    uint64_t first; /* differs between runs, so that an earlier run's stragglers do not count */
    uint64_t sent;
    uint64_t settled; /* those below have arrived, or are taken for lost */
    uint64_t delivered;
    size_t size;
};

static void window_send(struct window *window, int fd)
{
    for (unsigned i = 0; i < TRAFFIC_BATCH; i++) {
        memcpy(out.data[i], &(uint64_t){window->first + window->sent + i}, sizeof(uint64_t));
        out.parts[i].iov_len = window->size;
    }
    window->sent += traffic_send(fd, &out, TRAFFIC_BATCH, NULL);
}

static void window_drain(struct window *window, int fd)
{
    unsigned count;
    do {
        count = traffic_receive(fd, &in, MSG_DONTWAIT);
        for (unsigned i = 0; i < count; i++) {
            uint64_t number;
            memcpy(&number, in.data[i], sizeof number);
            number -= window->first;
            if (in.parts[i].iov_len != window->size || number >= window->sent)
                continue;
            window->delivered++;
            if (number >= window->settled)
                window->settled = number + 1;
        }
    } while (count == TRAFFIC_BATCH);
}

/* Keeps a number of datagrams in flight. Prints: sent, delivered, seconds. */
static void run_window(char **words)
{
    int source = traffic_connect(traffic_address(words[0]), SOCK_DGRAM);
    if (strcmp(words[2], "-") != 0 && setns(open(words[2], O_RDONLY), CLONE_NEWNET) != 0)
        traffic_fail(words[2]);
    int sink = traffic_bind(traffic_address(words[1]));
    struct window window = {
        .first = (uint64_t)getpid() << 40,
        .size = (size_t)traffic_number(words[3], sizeof(uint64_t), TRAFFIC_SIZE_MAX),
    };
    uint64_t limit = (uint64_t)traffic_number(words[4], TRAFFIC_BATCH, 1e6);
    double start = traffic_now(), end = start + traffic_number(words[5], 0, SECONDS_MAX);
    double last = start;

    while (last < end || window.settled < window.sent) {
        if (last < end && window.sent + TRAFFIC_BATCH <= window.settled + limit)
            window_send(&window, source);
        else if (!readable(sink, WINDOW_PATIENCE_MS))
            window.settled = window.sent;
        window_drain(&window, sink);
        last = traffic_now();
    }
    printf("%ju %ju %f\n", (uintmax_t)window.sent, (uintmax_t)window.delivered, last - start);
}

/* Prints each round trip in microseconds. */
static void run_ping(char **words)
{
    int fd = traffic_connect(traffic_address(words[0]), SOCK_DGRAM);
    double end = traffic_now() + traffic_number(words[1], 0, SECONDS_MAX);
    uint8_t probe[PROBE_SIZE] = {0};
    for (unsigned number = 0; traffic_now() < end; number++) {
        memcpy(probe, &number, sizeof number);
        double start = traffic_now();
        if (send(fd, probe, sizeof probe, 0) < 0 || !readable(fd, PROBE_PATIENCE_MS) ||
            recv(fd, in.data[0], TRAFFIC_SIZE_MAX, 0) != sizeof probe ||
            memcmp(in.data[0], probe, sizeof probe) != 0)
            traffic_fail("a probe did not come back");
        printf("%.2f ", (traffic_now() - start) * 1e6);
        usleep(PROBE_PAUSE_US);
    }
    putchar('\n');
}

static void run_echo(char **words)
{
    for (int fd = traffic_bind(traffic_address(words[0]));;) {
        struct sockaddr_in from;
        socklen_t length = sizeof from;
        ssize_t size =
            recvfrom(fd, in.data[0], TRAFFIC_SIZE_MAX, 0, (struct sockaddr *)&from, &length);
        if (size >= 0)
            sendto(fd, in.data[0], (size_t)size, 0, (struct sockaddr *)&from, length);
    }
}

/* Sends junk and a recorded message by turns, to a port on loopback. Prints: sent, seconds. */
static void run_flood(char **words)
{
    struct sockaddr_in to = traffic_address("127.0.0.1:0");
    to.sin_port = htons((uint16_t)traffic_number(words[0], 1, UINT16_MAX));
    int fd = traffic_connect(to, SOCK_DGRAM);
    ssize_t size = read(open(words[1], O_RDONLY), in.data[0], TRAFFIC_SIZE_MAX);
    if (size <= 0)
        traffic_fail(words[1]);
    double rate = traffic_number(words[2], 1, 1e6);
    double start = traffic_now(), seconds = traffic_number(words[3], 0, SECONDS_MAX);
    for (unsigned i = 0; i < TRAFFIC_BATCH; i += 2) {
        memcpy(out.data[i], in.data[0], (size_t)size);
        out.parts[i].iov_len = (size_t)size;
        arc4random_buf(out.data[i + 1], TRAFFIC_SIZE_MAX);
    }

    double sent = 0;
    while (traffic_now() - start < seconds) {
        if (sent > (traffic_now() - start) * rate) {
            usleep(FLOOD_PAUSE_US);
            continue;
        }
        uint16_t draws[TRAFFIC_BATCH];
        arc4random_buf(draws, sizeof draws);
        for (unsigned i = 1; i < TRAFFIC_BATCH; i += 2) {
            out.data[i][0] = (uint8_t)draws[i - 1];
            out.parts[i].iov_len = draws[i] % 1400;
        }
        sent += traffic_send(fd, &out, TRAFFIC_BATCH, NULL);
    }
    printf("%.0f %f\n", sent, traffic_now() - start);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name, *usage;
        int words;
        void (*run)(char **words);
    } commands[] = {
        {"window", "TO SINK SINK-NETNS|- SIZE IN-FLIGHT SECONDS", 6, run_window},
        {"ping", "TO SECONDS", 2, run_ping},
        {"echo", "LISTEN", 1, run_echo},
        {"flood", "PORT MESSAGE-FILE RATE SECONDS", 4, run_flood},
    };
    size_t count = sizeof commands / sizeof commands[0];
    for (size_t i = 0; i < count; i++) {
        if (argc == 2 + commands[i].words && strcmp(argv[1], commands[i].name) == 0) {
            commands[i].run(argv + 2);
            return 0;
        }
    }
    for (size_t i = 0; i < count; i++)
        fprintf(stderr, "usage: %s %s %s\n", argv[0], commands[i].name, commands[i].usage);
    return 2;
}
