#include "net/changeover.h"
#include "net/net_state.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

struct change {
    const struct plan *plan;
    bool prepared;
};

static void call_all(struct net *net, void (*function)(struct worker *worker, void *argument),
                     void *argument)
{
    for (unsigned i = 0; i < net->crew.count; i++) {
        if (i < net->running)
            mailbox_call(net->crew.workers[i], function, argument);
        else
            function(net->crew.workers[i], argument);
    }
}

static void prepare(struct worker *worker, void *argument)
{
    struct change *change = argument;
    change->prepared = change->prepared && changeover_prepare(worker, change->plan);
}

static void conclude(struct worker *worker, void *argument)
{
    struct change *change = argument;
    if (change->prepared)
        changeover_commit(worker, change->plan);
    else
        changeover_abort(worker, change->plan);
}

static bool change_to(struct net *net, const struct plan *plan)
{
    struct change change = {plan, true};
    call_all(net, prepare, &change);
    call_all(net, conclude, &change);
    return change.prepared;
}

static void explain_shortage(char *error)
{
    snprintf(error, SETTINGS_ERROR_SIZE, "out of memory, threads or file descriptors");
}

static struct net *give_up(struct net *net, char *error)
{
    net_stop(net);
    explain_shortage(error);
    return NULL;
}

struct net *net_assemble(struct plan *plan, char error[SETTINGS_ERROR_SIZE])
{
    if (!plan)
        return NULL;
    struct net *net = calloc(1, sizeof *net);
    if (!net) {
        plan_free(plan);
        explain_shortage(error);
        return NULL;
    }
    net->plan = plan;
    randombytes_buf(net->crew.process, sizeof net->crew.process);
    for (; net->crew.count < plan->workers; net->crew.count++) {
        net->crew.workers[net->crew.count] = worker_new(&net->crew, net->crew.count, plan);
        if (!net->crew.workers[net->crew.count])
            return give_up(net, error);
    }
    return change_to(net, plan) ? net : give_up(net, error);
}

static void *run(void *worker)
{
    worker_run(worker);
    return NULL;
}

struct net *net_start(const struct settings *settings, const struct net_options *options,
                      char error[SETTINGS_ERROR_SIZE])
{
    unsigned workers = options->only_peer ? 1 : settings->daemon.workers;
    struct net *net = net_assemble(plan_first(settings, options, workers, error), error);
    for (; net && net->running < workers; net->running++) {
        struct worker *worker = net->crew.workers[net->running];
        if (!worker_spawn(&worker->thread, run, worker))
            return give_up(net, error);
    }
    return net;
}

int net_reload(struct net *net, const struct settings *settings, char error[SETTINGS_ERROR_SIZE])
{
    struct plan *plan = plan_next(net->plan, settings, error);
    if (!plan)
        return -1;
    if (!change_to(net, plan)) {
        plan_free(plan);
        explain_shortage(error);
        return -1;
    }
    plan_free(net->plan);
    net->plan = plan;
    return 0;
}

static void drain(struct worker *worker, void *argument)
{
    (void)argument;
    changeover_drain(worker);
}

void net_drain(struct net *net)
{
    call_all(net, drain, NULL);
    plan_close_listeners(net->plan);
}

static void add_streams(struct worker *worker, void *total)
{
    *(size_t *)total += node_stream_count(worker->node);
}

size_t net_stream_count(struct net *net)
{
    size_t total = 0;
    call_all(net, add_streams, &total);
    return total;
}

bool net_responsive(struct net *net, uint32_t patience_ms)
{
    bool responsive = true;
    for (unsigned i = 0; i < net->running; i++)
        if (mailbox_overdue(net->crew.workers[i]) > patience_ms)
            responsive = false;
    return responsive;
}

static void stop(struct worker *worker, void *argument)
{
    (void)argument;
    worker_stop(worker);
}

void net_stop(struct net *net)
{
    call_all(net, stop, NULL);
    for (unsigned i = 0; i < net->crew.count; i++) {
        if (i < net->running)
            pthread_join(net->crew.workers[i]->thread, NULL);
        else
            worker_run(net->crew.workers[i]);
    }
    for (unsigned i = 0; i < net->crew.count; i++)
        worker_free(net->crew.workers[i]);
    plan_free(net->plan);
    free(net);
}
