#include "net/service.h"

#include "net/report.h"

#include <stdio.h>

static bool is_builtin(const struct service_settings *service)
{
    return service->to.kind == ENDPOINT_ECHO || service->to.kind == ENDPOINT_DISCARD;
}

static const struct service_settings *find(const struct use *use, enum reason *refusal)
{
    const struct plan *plan = use->remote->worker->plan;
    const struct service_settings *service =
        plan->only_peer ? NULL : settings_find_service(plan->settings, use->service);
    if (!service)
        *refusal = REASON_UNKNOWN_SERVICE;
    else if (!settings_allows(use->remote->settings, use->service))
        *refusal = REASON_NOT_ALLOWED;
    else
        return service;
    return NULL;
}

static void apply_timeout(const struct use *use, const struct service_settings *service)
{
    if (use->stream)
        stream_set_idle_timeout(use->stream, service->stream_idle_timeout * MILLISECOND);
    else
        flow_set_idle_timeout(use->flow, service->flow_idle_timeout * MILLISECOND);
}

static enum reason serve(const struct use *request)
{
    enum reason refusal = REASON_NONE;
    const struct service_settings *service = find(request, &refusal);
    if (!service)
        return refusal;
    bool served = false;
    if (is_builtin(service))
        served = builtin_serve(request, service);
    else if ((service->to.kind == ENDPOINT_UDP) != (request->flow != NULL))
        return REASON_WRONG_KIND;
    else if (request->flow)
        served = backend_flow_serve(request, service);
    else
        served = backend_stream_serve(request, service);
    if (!served)
        return REASON_RESOURCES;
    apply_timeout(request, service);
    return REASON_NONE;
}

enum reason service_accept(struct remote *remote, struct stream *stream, struct flow *flow,
                           const char *name)
{
    struct use request = {.remote = remote, .stream = stream, .flow = flow};
    snprintf(request.service, sizeof request.service, "%s", name);
    enum reason refusal = serve(&request);
    if (refusal != REASON_NONE) {
        struct worker *worker = remote->worker;
        node_count(worker->node, remote->peer, COUNTER_SERVICE_REFUSALS, 1, NULL);
        log_limited(&worker->counter_logs[COUNTER_SERVICE_REFUSALS], REPORT_SERVICE_BURST,
                    SETTINGS_LOG_WARNING, "peer %s: refused service %s: %s", remote->name, name,
                    reason_text(refusal));
    }
    return refusal;
}

void service_review(struct remote *remote, const struct settings *previous)
{
    list_each (link, &remote->uses) {
        struct use *use = container_of(link, struct use, member);
        enum reason refusal = REASON_RECONFIGURED;
        const struct service_settings *service = find(use, &refusal);
        const struct service_settings *before = settings_find_service(previous, use->service);
        if (service && (use->stream || (before && endpoint_equal(&before->to, &service->to))))
            apply_timeout(use, service);
        else if (use->stream)
            stream_reset(use->stream, refusal);
        else
            flow_close(use->flow, refusal);
    }
}

void use_begin(struct use *use, const struct use *request)
{
    *use = *request;
    list_init(&use->member);
    list_append(&use->remote->uses, &use->member);
}

void use_end(struct use *use)
{
    list_remove(&use->member);
}

void use_report_failure(const struct use *use, const struct endpoint *backend, const char *cause)
{
    struct worker *worker = use->remote->worker;
    char text[ENDPOINT_TEXT_SIZE];
    node_count(worker->node, use->remote->peer, COUNTER_BACKEND_ERRORS, 1, NULL);
    log_limited(&worker->counter_logs[COUNTER_BACKEND_ERRORS], REPORT_SERVICE_BURST,
                SETTINGS_LOG_WARNING, "service %s: cannot reach %s for peer %s: %s", use->service,
                endpoint_format(backend, text), use->remote->name, cause);
}
