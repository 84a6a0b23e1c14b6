#include "sim/world.h"

#include "sim/audit.h"
#include "sim/exchange.h"
#include "sim/host.h"
#include "sim/tcp.h"
#include "sim/transfer.h"
#include "sim/udp.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    TURNS_PER_INSTANT_MAX = 1000
};

struct world world;

void world_tell(const struct host *host, const char *format, ...)
{
    static const char *const names[HOSTS] = {"server", "client", "third"};
    if (!world.verbose)
        return;
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%10.6f %s: ", (double)world.now / SECOND, names[host->index]);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
}

void world_fail(const char *file, int line, const char *what)
{
    fprintf(stderr, "%s:%d: at %.6f s: %s\n", file, line, (double)world.now / SECOND, what);
    abort();
}

struct address world_address(unsigned host, uint8_t place, uint16_t port)
{
    struct address ipv4 = {.ip = {[10] = 0xff, 0xff, 10}};
    struct address ipv6 = {.ip = {0xfd, [7] = (uint8_t)host}};
    struct address address = place == PLACE_IPV6 ? ipv6 : ipv4;
    address.ip[14] = (uint8_t)host;
    address.ip[15] = place;
    address.port = port;
    return address;
}

struct host *world_host_at(const struct address *address)
{
    if (world_owner(address) >= HOSTS)
        return NULL;
    struct host *host = &world.hosts[world_owner(address)];
    bool has = address->ip[15] < PLACE_HOME || address->ip[15] == host->place;
    return has && !host->unplugged ? host : NULL;
}

struct link *world_add_link(struct host *host, enum carrier carrier, const struct address *local,
                            const struct address *remote, bool dialled)
{
    struct link *link = heap_take(NULL, sizeof *link);
    link->host = host;
    link->carrier = carrier;
    link->path = (struct path){link, *remote, *local, .dialled = dialled};
    link->due = NEVER;
    list_init(&link->member);
    list_append(&world.links, &link->member);
    return link;
}

void world_begin(uint64_t seed)
{
    static bool started;
    if (!started) {
        dice_install();
        REQUIRE(mmh_init() == 0, "libmmh does not start");
        started = true;
    }
    dice_seed(seed);
    audit_begin();
    heap = (struct heap){0};
    world = (struct world){
        .weather = {.latency = MILLISECOND, .mtu = 1500, .tcp_capacity = 256 * 1024},
        .last_port = WORLD_PORT,
    };
    list_init(&world.links);
    list_init(&world.packets);
    for (unsigned i = 0; i < HOSTS; i++)
        host_init(&world.hosts[i], i);
    for (unsigned i = 0; i < HOSTS; i++)
        for (unsigned other = 0; other < HOSTS; other++)
            host_init_contact(&world.hosts[i], other);
}

void world_end(void)
{
    world.meddle = NULL;
    world.tap = NULL;
    for (unsigned i = 0; i < HOSTS; i++)
        host_stop(&world.hosts[i], HOST_EXIT);
    udp_end();
    while (!list_empty(&world.links))
        tcp_free(container_of(list_pop(&world.links), struct link, member));
    exchange_end();
    transfer_end();
    REQUIRE(heap.blocks == 0, "memory has leaked");
}

void world_flush(void)
{
    world.flushing = true;
    for (unsigned i = 0; i < HOSTS; i++)
        if (world.hosts[i].node)
            node_flush(world.hosts[i].node);
    world.flushing = false;
}

static uint64_t next_event(void)
{
    uint64_t next = min_of(udp_next(), tcp_next());
    for (unsigned i = 0; i < HOSTS; i++)
        next = min_of(next, host_next(&world.hosts[i]));
    return next;
}

static void set_time(uint64_t now)
{
    world.now = now;
    for (unsigned i = 0; i < HOSTS; i++)
        if (world.hosts[i].node)
            node_set_time(world.hosts[i].node, now);
}

/* A node is flushed only when it has had work or has asked, so a forgotten timer shows. */
static void turn(void)
{
    bool busy[HOSTS] = {0};
    udp_turn(busy);
    tcp_turn(busy);
    for (unsigned i = 0; i < HOSTS; i++) {
        struct host *host = &world.hosts[i];
        if (!host->node || (!busy[i] && host_next(host) > world.now))
            continue;
        host_answer_lookups(host);
        world.flushing = true;
        node_flush(host->node);
        world.flushing = false;
    }
}

void world_run(uint64_t duration)
{
    uint64_t end = world.now + duration;
    unsigned turns = 0;
    world_flush();
    for (uint64_t next = next_event(); next <= end; next = next_event()) {
        turns = next > world.now ? 0 : turns + 1;
        REQUIRE(turns < TURNS_PER_INSTANT_MAX, "a node spins");
        set_time(max_of(next, world.now));
        turn();
    }
    set_time(end);
}
