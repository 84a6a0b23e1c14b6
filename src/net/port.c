#include "net/port.h"

#include "net/carrier.h"
#include "net/forward.h"
#include "net/sockets.h"

#include <errno.h>
#include <stdlib.h>

enum {
    ACCEPTS_PER_TURN = 32,
    ACCEPT_PAUSE_MS = 100,
};

static void resume_ports(struct list *ports)
{
    list_each (link, ports) {
        struct port *port = container_of(link, struct port, member);
        watch_set(&port->socket.watch, port->reading ? WATCH_READ : 0);
    }
}

static void on_pause_over(uv_timer_t *timer)
{
    struct worker *worker = container_of(timer, struct worker, accept_pause);
    resume_ports(&worker->carrier_ports);
    resume_ports(&worker->forward_ports);
}

/* Without descriptors the listener stays readable, so it has to rest. Connections wait in its
 * queue. */
static void pause_accepting(struct port *port)
{
    struct worker *worker = port->socket.watch.worker;
    node_count(worker->node, NULL, COUNTER_ACCEPT_ERRORS, 1, NULL);
    watch_set(&port->socket.watch, 0);
    if (!uv_is_active((uv_handle_t *)&worker->accept_pause))
        uv_timer_start(&worker->accept_pause, on_pause_over, ACCEPT_PAUSE_MS, 0);
}

static void on_connections(struct watch *watch, int events)
{
    struct port *port = container_of(watch, struct port, socket.watch);
    (void)events;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        union sockaddr_ip name = {0};
        socklen_t size = sizeof name;
        int fd = accept4(watch->fd, &name.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd < 0) {
            if (sockets_is_shortage(errno) || errno == EINVAL)
                pause_accepting(port);
            return;
        }
        struct address remote;
        sockaddr_to_address(&remote, &name.any);
        if (port->forward)
            forward_accept(port, fd);
        else
            carrier_tcp_accept(watch->worker, fd, &remote);
    }
}

static void on_datagrams(struct watch *watch, int events)
{
    struct port *port = container_of(watch, struct port, socket.watch);
    (void)events;
    if (port->forward)
        forward_read(port);
    else
        carrier_udp_read(&port->socket);
}

/* Any worker may have to answer on a UDP carrier. The first accepts TCP carriers for all. */
bool port_is_due(const struct worker *worker, const struct plan *plan, const struct duty *duty)
{
    if (duty->forward)
        return plan_owner(plan, duty->forward->peer) == worker->index;
    return duty->place.kind == ENDPOINT_UDP || worker->index == 0;
}

struct port *port_new(struct worker *worker, struct listener *listener)
{
    struct port *port = calloc(1, sizeof *port);
    if (!port)
        return NULL;
    int fd = listener->fds[listener->fd_count > 1 ? worker->index : 0];
    if (listener->place.kind == ENDPOINT_UDP
            ? !udp_init(&port->socket, worker, fd, on_datagrams)
            : !watch_init(&port->socket.watch, worker, fd, on_connections)) {
        free(port);
        return NULL;
    }
    port->socket.wildcard = sockaddr_is_wildcard(&listener->place.address);
    port->listener = listener;
    listener->ports[worker->index] = port;
    list_init(&port->member);
    list_init(&port->senders);
    return port;
}

void port_assign(struct port *port, const struct duty *duty)
{
    struct worker *worker = port->socket.watch.worker;
    const struct forward_settings *forward = duty->forward;
    if (forward && !port->forward && port->reading)
        node_forget_link(worker->node, &port->socket);
    forward_assign(port, forward,
                   forward ? worker->remotes[forward->peer - worker->plan->settings->peers] : NULL);
    list_append(forward ? &worker->forward_ports : &worker->carrier_ports, &port->member);
    port->reading = forward || port->listener->fd_count > 1 || worker->index == 0;
    watch_set(&port->socket.watch, port->reading ? WATCH_READ : 0);
}

void port_wind_down(struct port *port)
{
    if (port->forward)
        forward_assign(port, NULL, NULL);
    else if (port->listener->place.kind == ENDPOINT_UDP)
        node_forget_link(port->socket.watch.worker->node, &port->socket);
}

void port_close_all(struct list *ports)
{
    while (!list_empty(ports)) {
        struct port *port = container_of(list_pop(ports), struct port, member);
        port->listener->ports[port->socket.watch.worker->index] = NULL;
        if (port->listener->place.kind == ENDPOINT_UDP)
            udp_end(&port->socket, port);
        else
            watch_end(&port->socket.watch, port);
    }
}

uint64_t port_serial(const struct udp_socket *socket)
{
    return container_of(socket, struct port, socket)->listener->serial;
}

struct udp_socket *port_find_socket(struct worker *worker, uint64_t serial)
{
    list_each (link, &worker->carrier_ports) {
        struct port *port = container_of(link, struct port, member);
        if (port->listener->serial == serial)
            return &port->socket;
    }
    return NULL;
}
