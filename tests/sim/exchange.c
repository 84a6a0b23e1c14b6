#include "sim/exchange.h"

#include "sim/host.h"
#include "sim/pattern.h"

/* A datagram starts with its place in the ledger, as far as it has room. */
enum {
    SERIAL_SIZE = 4,
    LEDGER_MAX = 1 << 18,
    LOANS_MAX = 16384,
};

static struct entry {
    struct exchange *exchange;
    uint32_t size;
    bool arrived;
    bool answered;
} ledger[LEDGER_MAX];
static uint32_t ledger_count;

/* Datagrams too short for a serial are only counted: under way to a backend, and back. */
static unsigned short_ones[SERIAL_SIZE][2];

/* What handlers were given, which must stay valid until `delivered`. */
static struct loan {
    const uint8_t *data;
    size_t size;
} loans[LOANS_MAX];
static size_t loan_count;

static struct list exchanges = {&exchanges, &exchanges};

static struct entry *entry_of(const uint8_t *data, size_t size)
{
    uint32_t serial = 0;
    memcpy(&serial, data, SERIAL_SIZE);
    REQUIRE(serial < ledger_count && ledger[serial].size == size &&
                memcmp(data + SERIAL_SIZE, pattern_at(serial, SERIAL_SIZE), size - SERIAL_SIZE) ==
                    0,
            "a datagram arrived that was not sent");
    return &ledger[serial];
}

static void note_arrival(struct exchange *backend, struct entry *entry)
{
    struct exchange *opener = entry->exchange;
    uint32_t serial = (uint32_t)(entry - ledger);
    REQUIRE(!entry->arrived, "a datagram arrived twice");
    REQUIRE(opener->contact ==
                world_contact(backend->contact->other, backend->contact->host->index),
            "a datagram arrived at the wrong host, or from the wrong peer");
    REQUIRE(strcmp(opener->service, backend->service) == 0, "a datagram has the wrong service");
    REQUIRE(!backend->opener || backend->opener == opener, "two flows share a backend");
    opener->backends += !backend->opener;
    backend->opener = opener;
    entry->arrived = true;
    opener->arrived++;
    opener->out_of_order += serial < opener->newest;
    opener->newest = (uint32_t)max_of(opener->newest, serial);
}

static void note_answer(struct exchange *opener, struct entry *entry)
{
    REQUIRE(entry->arrived && !entry->answered, "a reply came twice, or unasked");
    REQUIRE(entry->exchange == opener, "a reply came on another flow");
    entry->answered = true;
}

static void check(struct exchange *exchange, const uint8_t *data, size_t size)
{
    if (size < SERIAL_SIZE) {
        unsigned *under_way = &short_ones[size][!exchange->accepted];
        REQUIRE(*under_way > 0 && memcmp(data, pattern_at(0, 0), size) == 0,
                "a short datagram arrived that was not sent");
        --*under_way;
        short_ones[size][1] += exchange->accepted;
        return;
    }
    if (exchange->accepted)
        note_arrival(exchange, entry_of(data, size));
    else
        note_answer(exchange, entry_of(data, size));
    if (loan_count < LOANS_MAX)
        loans[loan_count++] = (struct loan){data, size};
}

static void on_datagram(void *context, const uint8_t *data, size_t size)
{
    struct exchange *exchange = context;
    REQUIRE(exchange->flow, "a datagram came after its flow had closed");
    REQUIRE(size <= WIRE_DATAGRAM_MAX, "a datagram is too long");
    if (!world.hostile)
        check(exchange, data, size);
    if (!exchange->accepted)
        exchange->answered++;
    else if (exchange->service[0] == 'e')
        flow_send(exchange->flow, data, size);
    host_meddle(exchange->contact->host);
}

static void on_closed(void *context, enum reason reason)
{
    struct exchange *exchange = context;
    REQUIRE(exchange->flow && world.flushing, "a flow is closed twice, or outside a flush");
    exchange->flow = NULL;
    exchange->reason = reason;
    host_meddle(exchange->contact->host);
}

static const struct flow_handler handler = {on_datagram, on_closed};

void exchange_delivered(void *context)
{
    (void)context;
    for (; loan_count > 0; loan_count--)
        entry_of(loans[loan_count - 1].data, loans[loan_count - 1].size);
}

static struct exchange *create(struct contact *contact, const char *service)
{
    struct exchange *exchange = heap_take(NULL, sizeof *exchange);
    exchange->contact = contact;
    exchange->service = service;
    list_init(&exchange->member);
    list_append(&exchanges, &exchange->member);
    return exchange;
}

enum reason exchange_accept(void *context, struct peer *peer, struct flow *flow,
                            const char *service)
{
    static const char *const services[] = {"echo", "echo.2", "sink"};
    host_meddle(context);
    for (size_t i = 0; i < sizeof services / sizeof *services; i++) {
        if (strcmp(service, services[i]) != 0)
            continue;
        struct exchange *exchange = create(peer_context(peer), services[i]);
        exchange->accepted = true;
        exchange->flow = flow;
        flow_attach(flow, &handler, exchange);
        flow_set_idle_timeout(flow, 120 * SECOND);
        return REASON_NONE;
    }
    return REASON_UNKNOWN_SERVICE;
}

struct exchange *exchange_open(struct contact *contact, const char *service)
{
    struct exchange *exchange = create(contact, service);
    exchange->reason = REASON_NOT_CONNECTED;
    if (contact->peer)
        exchange->flow = flow_open(contact->peer, service, &handler, exchange, &exchange->reason);
    return exchange;
}

bool exchange_send(struct exchange *exchange, size_t size)
{
    if (!exchange->flow)
        return false;
    exchange->sent++;
    if (size < SERIAL_SIZE) {
        short_ones[size][0]++;
        return flow_send(exchange->flow, pattern_at(0, 0), size);
    }
    REQUIRE(ledger_count < LEDGER_MAX, "the ledger is full");
    uint32_t serial = ledger_count++;
    ledger[serial] = (struct entry){.exchange = exchange, .size = (uint32_t)size};
    uint8_t *data = heap_take(pattern_at(serial, 0), size);
    memcpy(data, &serial, SERIAL_SIZE);
    bool sent = flow_send(exchange->flow, data, size);
    heap_give(data);
    return sent;
}

struct exchange *exchange_pick(const struct host *host)
{
    struct exchange *picked = NULL;
    uint64_t seen = 0;
    list_each (at, &exchanges) {
        struct exchange *exchange = container_of(at, struct exchange, member);
        if (exchange->flow && exchange->contact->host == host && dice_one_in(++seen))
            picked = exchange;
    }
    return picked;
}

void exchange_end(void)
{
    REQUIRE(loan_count == 0, "datagrams were handed over without `delivered`");
    while (!list_empty(&exchanges)) {
        struct exchange *exchange = container_of(list_pop(&exchanges), struct exchange, member);
        REQUIRE(!exchange->flow, "a flow was never closed");
        heap_give(exchange);
    }
    ledger_count = 0;
    memset(short_ones, 0, sizeof short_ones);
}
