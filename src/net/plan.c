#include "net/plan.h"

#include "net/resolver.h"
#include "net/sockaddr.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static bool out_of_memory(char *error)
{
    snprintf(error, SETTINGS_ERROR_SIZE, "out of memory");
    return false;
}

static bool assign_owners(struct plan *plan, const struct plan *previous)
{
    enum {
        UNASSIGNED = UINT8_MAX
    };
    const struct settings *settings = plan->settings;
    size_t load[SETTINGS_WORKERS_MAX] = {0};
    plan->owners = malloc(settings->peer_count + 1);
    if (!plan->owners)
        return false;
    for (size_t i = 0; i < settings->peer_count; i++) {
        const struct peer_settings *old =
            previous ? settings_find_key(previous->settings, settings->peers[i].public_key) : NULL;
        plan->owners[i] = old ? (uint8_t)plan_owner(previous, old) : UNASSIGNED;
        if (old)
            load[plan->owners[i]]++;
    }
    for (size_t i = 0; i < settings->peer_count; i++) {
        if (plan->owners[i] != UNASSIGNED)
            continue;
        unsigned idlest = 0;
        for (unsigned worker = 1; worker < plan->workers; worker++)
            if (load[worker] < load[idlest])
                idlest = worker;
        plan->owners[i] = (uint8_t)idlest;
        load[idlest]++;
    }
    return true;
}

static bool add_duty(struct plan *plan, const struct duty *duty)
{
    size_t count = plan->duty_count;
    if ((count & (count - 1)) == 0) {
        struct duty *duties = reallocarray(plan->duties, count ? 2 * count : 1, sizeof *duties);
        if (!duties)
            return false;
        plan->duties = duties;
    }
    plan->duties[plan->duty_count++] = *duty;
    return true;
}

static bool add_duties(struct plan *plan, const struct endpoint_list *endpoints,
                       const struct forward_settings *forward, char *error)
{
    for (size_t i = 0; i < endpoints->count; i++) {
        const struct endpoint *endpoint = &endpoints->items[i];
        struct duty duty = {.place.kind = endpoint->kind, .forward = forward, .endpoint = endpoint};
        struct addresses addresses = {.count = 1};
        const char *problem = NULL;
        if (endpoint->kind == ENDPOINT_UNIX)
            memcpy(duty.place.path, endpoint->host, strnlen(endpoint->host, ENDPOINT_PATH_MAX));
        else
            problem = resolver_wait_for(endpoint, &addresses);
        if (problem) {
            char text[ENDPOINT_TEXT_SIZE];
            snprintf(error, SETTINGS_ERROR_SIZE, "cannot listen on %s: %s",
                     endpoint_format(endpoint, text), problem);
            return false;
        }
        for (size_t j = 0; j < addresses.count; j++) {
            duty.place.address = addresses.items[j];
            duty.optional = addresses.count > 1;
            if (!add_duty(plan, &duty))
                return out_of_memory(error);
        }
    }
    return true;
}

static int compare_duties(const void *a, const void *b)
{
    return place_compare(&((const struct duty *)a)->place, &((const struct duty *)b)->place);
}

static void sort_duties(struct plan *plan)
{
    if (plan->duty_count > 0)
        qsort(plan->duties, plan->duty_count, sizeof *plan->duties, compare_duties);
}

static struct duty *find_duty(const struct plan *plan, const struct place *place)
{
    struct duty key = {.place = *place};
    if (plan->duty_count == 0)
        return NULL;
    return bsearch(&key, plan->duties, plan->duty_count, sizeof key, compare_duties);
}

static void hold(struct duty *duty, struct listener *listener)
{
    duty->listener = listener;
    listener->plans++;
}

static unsigned sockets_for(const struct plan *plan, const struct duty *duty)
{
    return !duty->forward && duty->place.kind == ENDPOINT_UDP ? plan->workers : 1;
}

/* A socket unit usually binds a port more widely than the file does, so the port alone decides. */
static bool stands_in_for(const struct listener *listener, const struct duty *duty)
{
    const struct place *a = &listener->place;
    const struct place *b = &duty->place;
    if (a->kind != b->kind || a->kind == ENDPOINT_UNIX)
        return place_compare(a, b) == 0;
    return a->address.port == b->address.port &&
           (place_compare(a, b) == 0 || sockaddr_is_wildcard(&a->address) ||
            sockaddr_is_wildcard(&b->address));
}

static bool use_inherited(struct plan *plan)
{
    size_t configured = plan->duty_count;
    for (size_t i = 0; i < plan->inherited_count; i++) {
        struct listener *listener = plan->inherited[i];
        struct duty duty = {.place = listener->place};
        for (size_t j = 0; j < configured; j++) {
            if (stands_in_for(listener, &plan->duties[j])) {
                duty.forward = plan->duties[j].forward;
                plan->duties[j].endpoint = NULL;
            }
        }
        if (!duty.forward && listener->place.kind == ENDPOINT_UNIX)
            continue;
        if (!add_duty(plan, &duty))
            return false;
        hold(&plan->duties[plan->duty_count - 1], listener);
    }
    return true;
}

/* Forgets the duties that have no listener, once `ready`; before, those that were stood in for. */
static void prune(struct plan *plan, bool ready)
{
    size_t kept = 0;
    for (size_t i = 0; i < plan->duty_count; i++)
        if (plan->duties[i].listener || (!ready && plan->duties[i].endpoint))
            plan->duties[kept++] = plan->duties[i];
    plan->duty_count = kept;
}

/* Returns the listeners of the previous plan that this one has no use for, or NULL. */
static struct listener **keep_listeners(struct plan *plan, const struct plan *previous,
                                        size_t *leaving_count)
{
    size_t count = previous ? previous->duty_count : 0;
    struct listener **leaving = calloc(count + 1, sizeof(struct listener *));
    for (size_t i = 0; leaving && i < count; i++) {
        struct listener *listener = previous->duties[i].listener;
        if (listener->inherited)
            continue;
        struct duty *duty = find_duty(plan, &listener->place);
        if (duty && !duty->listener && listener->fd_count == sockets_for(plan, duty))
            hold(duty, listener);
        else
            leaving[(*leaving_count)++] = listener;
    }
    return leaving;
}

/* [::] takes IPv4 too, unless that port has an IPv4 listener of its own. */
static bool has_ipv4_neighbour(const struct plan *plan, const struct duty *duty)
{
    for (const struct duty *next = duty + 1; next < plan->duties + plan->duty_count; next++) {
        if (next->place.kind != duty->place.kind ||
            next->place.address.port != duty->place.address.port)
            break;
        if (address_is_ipv4(&next->place.address))
            return true;
    }
    return false;
}

static void explain(const struct duty *duty, int cause, char *error)
{
    const char *remedy = "";
    if (cause == EADDRINUSE)
        remedy = "; stop the program that has it, or choose another";
    else if (cause == EACCES && duty->place.kind != ENDPOINT_UNIX)
        remedy = "; a port below 1024 needs CAP_NET_BIND_SERVICE or socket activation";
    else if (cause == EADDRNOTAVAIL)
        remedy = "; this host has no such address";
    char text[ENDPOINT_TEXT_SIZE];
    snprintf(error, SETTINGS_ERROR_SIZE, "cannot listen on %s%s%s: %s%s",
             place_format(&duty->place, text), duty->forward ? " for forward " : "",
             duty->forward ? duty->forward->name : "", strerror(cause), remedy);
}

static bool has_sibling(const struct plan *plan, const struct duty *duty)
{
    for (size_t i = 0; i < plan->duty_count; i++)
        if (plan->duties[i].endpoint == duty->endpoint && plan->duties[i].listener)
            return true;
    return false;
}

static bool open_listeners(struct plan *plan, struct listener_request *request, char *error)
{
    for (size_t i = 0; i < plan->duty_count; i++) {
        struct duty *duty = &plan->duties[i];
        if (duty->listener)
            continue;
        request->place = duty->place;
        request->sockets = sockets_for(plan, duty);
        request->ipv6_only = has_ipv4_neighbour(plan, duty);
        struct listener *listener = listener_open(request);
        if (listener) {
            listener->serial = ++plan->serials;
            hold(duty, listener);
        } else if (!duty->optional || (errno != EADDRNOTAVAIL && errno != EAFNOSUPPORT)) {
            explain(duty, errno, error);
            return false;
        }
    }
    for (size_t i = 0; i < plan->duty_count; i++) {
        if (!plan->duties[i].listener && !has_sibling(plan, &plan->duties[i])) {
            explain(&plan->duties[i], EADDRNOTAVAIL, error);
            return false;
        }
    }
    prune(plan, true);
    return true;
}

static bool complete(struct plan *plan, const struct plan *previous, char *error)
{
    const struct settings *settings = plan->settings;
    if (!add_duties(plan, &settings->daemon.listen, NULL, error))
        return false;
    for (size_t i = 0; i < settings->forward_count; i++)
        if (!add_duties(plan, &settings->forwards[i].listen, &settings->forwards[i], error))
            return false;
    if (!assign_owners(plan, previous) || !use_inherited(plan))
        return out_of_memory(error);
    prune(plan, false);
    sort_duties(plan);

    struct listener_request request = {0};
    struct listener **leaving = keep_listeners(plan, previous, &request.leaving_count);
    if (!leaving)
        return out_of_memory(error);
    request.leaving = leaving;
    bool opened = open_listeners(plan, &request, error);
    free(leaving);
    return opened;
}

static struct plan *allocate(const struct settings *settings, unsigned workers, size_t inherited,
                             char *error)
{
    struct plan *plan = calloc(1, sizeof *plan);
    struct listener **listeners = calloc(inherited + 1, sizeof(struct listener *));
    if (!plan || !listeners) {
        free(plan);
        free(listeners);
        out_of_memory(error);
        return NULL;
    }
    *plan = (struct plan){.settings = settings, .workers = workers, .inherited = listeners};
    return plan;
}

static void keep_inherited(struct plan *plan, struct listener *listener)
{
    plan->inherited[plan->inherited_count++] = listener;
    listener->plans++;
}

struct plan *plan_first(const struct settings *settings, const struct net_options *options,
                        unsigned workers, char error[SETTINGS_ERROR_SIZE])
{
    struct plan *plan = allocate(settings, workers, options->inherited_count, error);
    if (!plan)
        return NULL;
    plan->only_peer = options->only_peer;
    for (size_t i = 0; i < options->inherited_count; i++) {
        struct listener *listener = listener_inherit(options->inherited[i]);
        if (!listener) {
            snprintf(error, SETTINGS_ERROR_SIZE,
                     "cannot use the passed socket %d: %s; it must be a UDP socket or a listening "
                     "stream socket (Accept=no)",
                     options->inherited[i], strerror(errno));
            goto free_plan;
        }
        listener->serial = ++plan->serials;
        keep_inherited(plan, listener);
    }
    if (complete(plan, NULL, error))
        return plan;
free_plan:
    plan_free(plan);
    return NULL;
}

struct plan *plan_next(const struct plan *previous, const struct settings *settings,
                       char error[SETTINGS_ERROR_SIZE])
{
    struct plan *plan = allocate(settings, previous->workers, previous->inherited_count, error);
    if (!plan)
        return NULL;
    plan->serials = previous->serials;
    for (size_t i = 0; i < previous->inherited_count; i++)
        keep_inherited(plan, previous->inherited[i]);
    if (complete(plan, previous, error))
        return plan;
    plan_free(plan);
    return NULL;
}

static void release(struct listener *listener)
{
    if (listener && --listener->plans == 0)
        listener_free(listener);
}

void plan_close_listeners(struct plan *plan)
{
    while (plan->duty_count > 0)
        release(plan->duties[--plan->duty_count].listener);
    while (plan->inherited_count > 0)
        release(plan->inherited[--plan->inherited_count]);
}

void plan_free(struct plan *plan)
{
    plan_close_listeners(plan);
    free(plan->inherited);
    free(plan->duties);
    free(plan->owners);
    free(plan);
}
