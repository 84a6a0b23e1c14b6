#include "net/host.h"

#include "net/carrier.h"
#include "net/handover.h"
#include "net/report.h"
#include "net/search.h"
#include "net/service.h"
#include "net/sockets.h"

#include <errno.h>
#include <unistd.h>

static void resolve(void *host, struct peer *peer, enum carrier carrier)
{
    (void)host;
    search_start(peer_context(peer), carrier);
}

static void *open_link(void *host, struct session *session, enum carrier carrier,
                       const struct address *remote, enum reason *reason)
{
    void *link = carrier == CARRIER_UDP ? carrier_udp_dial(host, session, remote)
                                        : carrier_tcp_dial(host, session, remote);
    if (!link)
        *reason = carrier_dial_error(errno);
    return link;
}

static void close_link(void *host, enum carrier carrier, void *link)
{
    (void)host;
    if (carrier == CARRIER_UDP)
        carrier_udp_close(link);
    else
        carrier_tcp_close(link);
}

static void send_datagrams(void *host, const struct datagram *datagrams, size_t count)
{
    (void)host;
    udp_send(datagrams, count);
}

static ssize_t write_link(void *host, void *link, const struct iovec *parts, size_t count)
{
    (void)host;
    return carrier_tcp_write(link, parts, count);
}

static size_t route_mtu(void *host, const struct address *remote)
{
    enum {
        SAFE_MTU = 1280
    };
    (void)host;
    int fd = sockets_new_for(remote, SOCK_DGRAM);
    if (fd < 0)
        return SAFE_MTU;
    union sockaddr_ip name;
    socklen_t size = sockaddr_from_address(&name, remote, false);
    int mtu = -1;
    if (connect(fd, &name.any, size) == 0)
        mtu = address_is_ipv4(remote) ? sockets_get(fd, IPPROTO_IP, IP_MTU)
                                      : sockets_get(fd, IPPROTO_IPV6, IPV6_MTU);
    close(fd);
    return mtu > 0 ? (size_t)mtu : SAFE_MTU;
}

static enum reason accept_stream(void *host, struct peer *peer, struct stream *stream,
                                 const char *service)
{
    (void)host;
    return service_accept(peer_context(peer), stream, NULL, service);
}

static enum reason accept_flow(void *host, struct peer *peer, struct flow *flow,
                               const char *service)
{
    (void)host;
    return service_accept(peer_context(peer), NULL, flow, service);
}

static void delivered(void *host)
{
    udp_flush_deliveries(host);
}

static void stranger(void *host, enum carrier carrier, const struct datagram *initiation,
                     const uint8_t key[WIRE_KEY_SIZE])
{
    struct worker *worker = host;
    const struct peer_settings *peer = settings_find_key(worker->plan->settings, key);
    if (!peer)
        report_unknown_key(worker, key, &initiation->path->remote);
    else if (!worker->adopting)
        handover_initiation(worker, plan_owner(worker->plan, peer), carrier, initiation);
}

static void peer_event(void *host, struct peer *peer, enum carrier carrier, enum peer_event event,
                       enum reason reason, const struct address *remote)
{
    struct observer *observer = ((struct worker *)host)->observer;
    if (observer)
        observer->event(observer, carrier, event, reason, remote);
    else
        report_event(peer_context(peer), carrier, event, reason, remote);
}

static void pong(void *host, struct peer *peer, enum carrier carrier, uint64_t token)
{
    struct observer *observer = ((struct worker *)host)->observer;
    (void)peer;
    if (observer && observer->pong)
        observer->pong(observer, carrier, token);
}

static void noted(void *host, enum counter counter, struct peer *peer, const struct address *remote)
{
    report_counter(host, counter, peer ? peer_context(peer) : NULL, remote);
}

static void released(void *host, struct peer *peer)
{
    (void)host;
    remote_free(peer_context(peer));
}

const struct node_ops host_ops = {
    .resolve = resolve,
    .open = open_link,
    .close = close_link,
    .send = send_datagrams,
    .write = write_link,
    .route_mtu = route_mtu,
    .accept_stream = accept_stream,
    .accept_flow = accept_flow,
    .delivered = delivered,
    .stranger = stranger,
    .peer_event = peer_event,
    .pong = pong,
    .noted = noted,
    .released = released,
};
