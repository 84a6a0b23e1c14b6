#include "sim/udp.h"

enum {
    BATCH = 64
};

static struct packet *add(const struct packet *original, uint64_t delay)
{
    struct packet *packet = heap_take(original, sizeof *packet);
    packet->data = heap_take(original->data, original->size);
    packet->due = world.now + delay;
    struct list *later = &world.packets;
    while (later->previous != &world.packets &&
           container_of(later->previous, struct packet, member)->due > packet->due)
        later = later->previous;
    list_init(&packet->member);
    list_append(later, &packet->member);
    return packet;
}

static void discard(struct packet *packet)
{
    heap_give(packet->data);
    heap_give(packet);
}

void udp_inject(const struct packet *packet, uint64_t delay)
{
    add(packet, delay);
}

static uint64_t delay(void)
{
    const struct weather *weather = &world.weather;
    return weather->latency + (weather->jitter ? dice_scale(weather->jitter) : 0);
}

static void corrupt(struct packet *packet)
{
    if (dice_one_in(4))
        packet->size = dice_below(packet->size);
    else
        packet->data[dice_scale(packet->size - 1)] ^= (uint8_t)(1U << dice_below(8));
}

static void transmit(const struct packet *packet)
{
    const struct weather *weather = &world.weather;
    if (dice_one_in(weather->spoofing))
        add(packet, weather->latency / 2)->path.remote =
            world_address(OUTSIDE, (uint8_t)dice_below(4), WORLD_PORT);
    if (dice_one_in(weather->replay))
        add(packet, dice_scale(10 * SECOND));
    if (dice_one_in(weather->duplication))
        add(packet, delay());
    if (dice_one_in(weather->corruption))
        corrupt(add(packet, delay()));
    else if (!dice_one_in(weather->loss))
        add(packet, delay());
}

void udp_send(void *context, const struct datagram *datagrams, size_t count)
{
    struct host *host = context;
    REQUIRE(count <= NODE_SEND_MAX, "too many datagrams in one send");
    for (size_t i = 0; i < count && !host->mute; i++) {
        const struct path *path = datagrams[i].path;
        const struct link *link = path->link;
        REQUIRE(link->host == host && link->carrier == CARRIER_UDP, "a send on the wrong link");
        struct packet packet = {.path = {.remote = path->local, .local = path->remote},
                                .data = datagrams[i].data,
                                .size = datagrams[i].size};
        if (path->dialled)
            packet.path.remote = world_address(host->index, host->place, link->path.local.port);
        unsigned to = world_owner(&path->remote);
        if (to == OUTSIDE) {
            int64_t *balance = &world.outside_balance[path->remote.ip[15]];
            *balance -= (int64_t)packet.size;
            REQUIRE(*balance >= 0, "an unverified address got more than it sent");
        }
        if ((!world.tap || world.tap(&packet)) && to != OUTSIDE &&
            !world.weather.blocked[CARRIER_UDP][host->index][to])
            transmit(&packet);
    }
}

uint64_t udp_next(void)
{
    return list_empty(&world.packets) ? NEVER
                                      : list_first(&world.packets, struct packet, member)->due;
}

/* Dialled sockets are connected, so they hear from one address alone. */
static struct link *dialled_link(const struct address *local, const struct address *remote)
{
    list_each (at, &world.links) {
        struct link *link = container_of(at, struct link, member);
        if (link->carrier == CARRIER_UDP && link->path.local.port == local->port &&
            address_equal(&link->path.remote, remote))
            return link;
    }
    return NULL;
}

static void report_closed_port(const struct packet *packet, bool busy[HOSTS])
{
    struct link *link = dialled_link(&packet->path.remote, &packet->path.local);
    if (link) {
        busy[link->host->index] = true;
        session_lost(link->session, REASON_PORT_CLOSED);
    }
}

/* Fills in the receiver's socket, and returns false if there is none. */
static bool route(struct packet *packet, struct host *host, bool busy[HOSTS])
{
    struct path *path = &packet->path;
    if (world_host_at(&path->local) != host)
        return false;
    if (!host->node) {
        report_closed_port(packet, busy);
        return false;
    }
    path->dialled = path->local.port != WORLD_PORT;
    path->link = path->dialled ? dialled_link(&path->local, &path->remote) : &host->listener;
    if (world_owner(&path->remote) == OUTSIDE)
        world.outside_balance[path->remote.ip[15]] += (int64_t)packet->size;
    return path->link != NULL;
}

void udp_turn(bool busy[HOSTS])
{
    struct packet *packets[BATCH];
    size_t count = 0;
    while (count < BATCH && udp_next() <= world.now)
        packets[count++] = container_of(list_pop(&world.packets), struct packet, member);
    for (unsigned index = 0; index < HOSTS && count > 0; index++) {
        struct datagram datagrams[BATCH];
        size_t size = 0;
        for (size_t i = 0; i < count; i++)
            if (route(packets[i], &world.hosts[index], busy))
                datagrams[size++] =
                    (struct datagram){&packets[i]->path, packets[i]->data, packets[i]->size};
        if (size > 0) {
            busy[index] = true;
            node_receive(world.hosts[index].node, datagrams, size);
        }
    }
    while (count > 0)
        discard(packets[--count]);
}

void udp_end(void)
{
    while (!list_empty(&world.packets))
        discard(container_of(list_pop(&world.packets), struct packet, member));
}
