#include "net/changeover.h"

#include "net/port.h"
#include "net/service.h"

#include <stdlib.h>

static bool owns(const struct worker *worker, const struct plan *plan,
                 const struct peer_settings *peer)
{
    return plan_owner(plan, peer) == worker->index && (!plan->only_peer || plan->only_peer == peer);
}

/* A peer is the same one for as long as its key is, whatever its name. */
static struct remote *existing_remote(const struct worker *worker, const struct peer_settings *peer)
{
    const struct settings *settings = worker->plan->settings;
    const struct peer_settings *old = settings_find_key(settings, peer->public_key);
    return old && worker->remotes ? worker->remotes[old - settings->peers] : NULL;
}

bool changeover_prepare(struct worker *worker, const struct plan *plan)
{
    const struct settings *settings = plan->settings;
    worker->next_remotes = calloc(settings->peer_count + 1, sizeof(struct remote *));
    if (!worker->next_remotes)
        return false;
    for (size_t i = 0; i < settings->peer_count; i++) {
        if (!owns(worker, plan, &settings->peers[i]))
            continue;
        struct remote *remote = existing_remote(worker, &settings->peers[i]);
        worker->next_remotes[i] = remote ? remote : remote_new(worker);
        if (!worker->next_remotes[i])
            return false;
    }
    for (const struct duty *duty = plan->duties; duty < plan->duties + plan->duty_count; duty++) {
        if (!port_is_due(worker, plan, duty) || duty->listener->ports[worker->index])
            continue;
        struct port *port = port_new(worker, duty->listener);
        if (!port)
            return false;
        list_append(&worker->next_ports, &port->member);
    }
    return true;
}

void changeover_abort(struct worker *worker, const struct plan *plan)
{
    for (size_t i = 0; worker->next_remotes && i < plan->settings->peer_count; i++)
        if (worker->next_remotes[i] && !worker->next_remotes[i]->settings)
            remote_remove(worker->next_remotes[i]);
    free(worker->next_remotes);
    worker->next_remotes = NULL;
    port_close_all(&worker->next_ports);
}

static void change_remotes(struct worker *worker, const struct settings *previous)
{
    const struct settings *settings = worker->plan->settings;
    for (size_t i = 0; worker->remotes && i < previous->peer_count; i++)
        if (worker->remotes[i] && !settings_find_key(settings, previous->peers[i].public_key))
            remote_remove(worker->remotes[i]);
    free(worker->remotes);
    worker->remotes = worker->next_remotes;
    worker->next_remotes = NULL;
    for (size_t i = 0; i < settings->peer_count; i++) {
        if (worker->remotes[i]) {
            remote_configure(worker->remotes[i], &settings->peers[i]);
            service_review(worker->remotes[i], previous);
        }
    }
}

static void set_ports_aside(struct worker *worker, struct list *aside)
{
    list_init(aside);
    while (!list_empty(&worker->carrier_ports))
        list_append(aside, worker->carrier_ports.next);
    while (!list_empty(&worker->forward_ports))
        list_append(aside, worker->forward_ports.next);
}

/* The flush sends the farewells while the sockets are still there. */
static void close_ports(struct worker *worker, struct list *ports)
{
    list_each (link, ports)
        port_wind_down(container_of(link, struct port, member));
    node_flush(worker->node);
    port_close_all(ports);
}

void changeover_commit(struct worker *worker, const struct plan *plan)
{
    const struct settings *previous = worker->plan->settings;
    worker->plan = plan;
    struct node_limits limits = worker_limits(plan);
    node_set_limits(worker->node, &limits);
    udp_change_settings(worker, &previous->daemon);
    change_remotes(worker, previous);

    struct list unwanted;
    set_ports_aside(worker, &unwanted);
    for (const struct duty *duty = plan->duties; duty < plan->duties + plan->duty_count; duty++)
        if (port_is_due(worker, plan, duty))
            port_assign(duty->listener->ports[worker->index], duty);
    close_ports(worker, &unwanted);
}

void changeover_drain(struct worker *worker)
{
    struct list all;
    node_drain(worker->node);
    set_ports_aside(worker, &all);
    close_ports(worker, &all);
}
