#include "daemon/daemon.h"

#include "config/diagnostic.h"
#include "config/path.h"
#include "config/quantity.h"
#include "daemon/control_socket.h"
#include "daemon/metrics.h"
#include "daemon/supervisor.h"
#include "mmh/mac.h"
#include "net/log.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    PULSE_MS = 1000,
    PATIENCE_MS = 5000,
    DRAIN_CHECK_MS = 20,
    SUMMARY_SIZE = 256,
};

static const char *plural(size_t count)
{
    return count == 1 ? "" : "s";
}

static const char *summarise(const struct settings *settings, char out[SUMMARY_SIZE])
{
    snprintf(out, SUMMARY_SIZE, "%zu peer%s, %zu service%s, %zu forward%s", settings->peer_count,
             plural(settings->peer_count), settings->service_count, plural(settings->service_count),
             settings->forward_count, plural(settings->forward_count));
    return out;
}

/* `kernel` is NULL for auto. */
static bool kernel_runs_here(const char *kernel)
{
    for (size_t i = 0; kernel && mmh_kernel_available(i); i++)
        if (strcmp(mmh_kernel_available(i), kernel) == 0)
            return true;
    return !kernel;
}

/* Refuses a kernel even at a reload, where it would only stop the next start. */
static struct settings *load(const char *path, char error[SETTINGS_ERROR_SIZE])
{
    struct settings *settings = settings_load(path, error);

    if (!settings || kernel_runs_here(settings->daemon.kernel))
        return settings;
    diagnostic_at(error, (struct settings_origin){path, 0}, "kernel %s: %s; write 'kernel = auto'",
                  settings->daemon.kernel, mmh_strerror(MMH_ERR_KERNEL_UNSUPPORTED));
    settings_free(settings);
    return NULL;
}

/* Loads the first settings, and applies those that belong to the whole process. */
static enum daemon_result prepare(const char *path, struct settings **settings)
{
    char error[SETTINGS_ERROR_SIZE];
    int code = mmh_init();

    *settings = NULL;
    if (code == MMH_ERR_KERNEL_UNKNOWN || code == MMH_ERR_KERNEL_UNSUPPORTED) {
        log_line(SETTINGS_LOG_ERROR, "MMH_KERNEL: %s; unset it", mmh_strerror(code));
        return DAEMON_BAD_INPUT;
    }
    if (code == 0) {
        *settings = load(path, error);
        if (!*settings) {
            log_line(SETTINGS_LOG_ERROR, "%s", error);
            return DAEMON_BAD_INPUT;
        }
        if ((*settings)->daemon.kernel)
            code = mmh_kernel_select((*settings)->daemon.kernel);
    }
    if (code == 0)
        return DAEMON_OK;
    log_line(SETTINGS_LOG_ERROR, "cannot start libmmh: %s", mmh_strerror(code));
    return DAEMON_FAILED;
}

enum daemon_result daemon_check(const char *path)
{
    char summary[SUMMARY_SIZE];
    struct settings *settings;
    enum daemon_result result = prepare(path, &settings);

    if (result == DAEMON_OK)
        log_line(SETTINGS_LOG_INFO, "%s is valid: %s", path, summarise(settings, summary));
    settings_free(settings);
    return result;
}

static void announce_ready(const struct daemon *daemon)
{
    char summary[SUMMARY_SIZE], status[2 * SUMMARY_SIZE];

    snprintf(status, sizeof status, "%s%s%s", summarise(daemon->settings, summary),
             *daemon->reload_error ? "; the last reload failed" : "",
             daemon->restart_key_count ? "; a changed key needs a restart" : "");
    supervisor_ready(status);
}

static enum daemon_result change_settings(struct daemon *daemon)
{
    struct settings *fresh = load(daemon->path, daemon->reload_error);

    if (!fresh)
        return DAEMON_BAD_INPUT;
    if (net_reload(daemon->net, fresh, daemon->reload_error) < 0) {
        settings_free(fresh);
        return DAEMON_FAILED;
    }
    settings_free(daemon->settings);
    daemon->settings = fresh;
    daemon->reloads++;
    daemon->reload_error[0] = '\0';
    daemon->restart_key_count =
        settings_restart_keys(&daemon->at_start, fresh, daemon->restart_keys);
    log_set_level(fresh->daemon.log_level);
    return DAEMON_OK;
}

enum daemon_result daemon_reload(struct daemon *daemon)
{
    char summary[SUMMARY_SIZE];
    enum daemon_result result = DAEMON_FAILED;

    if (daemon->draining) {
        diagnostic_set(daemon->reload_error, "the daemon is stopping");
    } else if (!daemon_responsive(daemon)) {
        diagnostic_set(daemon->reload_error, DAEMON_STUCK);
    } else {
        supervisor_reloading();
        result = change_settings(daemon);
        announce_ready(daemon);
    }
    if (result != DAEMON_OK) {
        log_line(SETTINGS_LOG_ERROR, "reload failed, and the old settings stay: %s",
                 daemon->reload_error);
        return result;
    }
    for (size_t i = 0; i < daemon->restart_key_count; i++)
        log_line(SETTINGS_LOG_WARNING, "the change of %s needs a restart", daemon->restart_keys[i]);
    log_line(SETTINGS_LOG_INFO, "reloaded: %s", summarise(daemon->settings, summary));
    return DAEMON_OK;
}

bool daemon_responsive(struct daemon *daemon)
{
    bool stuck = !net_responsive(daemon->net, daemon->patience_ms);

    if (stuck && !daemon->stuck)
        log_line(SETTINGS_LOG_ERROR, "a worker has not answered for %s",
                 quantity_format(QUANTITY_DURATION, daemon->patience_ms).text);
    if (!stuck && daemon->stuck)
        log_line(SETTINGS_LOG_WARNING, "all workers answer again");
    daemon->stuck = stuck;
    return !stuck;
}

static void on_pulse(uv_timer_t *timer)
{
    if (daemon_responsive(timer->data) && supervisor_watchdog_ms())
        supervisor_alive();
}

static void start_pulse(struct daemon *daemon)
{
    uint64_t watchdog = supervisor_watchdog_ms();
    uint64_t interval = watchdog ? MAX(MIN(watchdog / 4, PULSE_MS), 1) : PULSE_MS;

    daemon->patience_ms = (uint32_t)(watchdog ? MIN(watchdog / 2, PATIENCE_MS) : PATIENCE_MS);
    uv_timer_start(&daemon->pulse, on_pulse, 0, interval);
}

static void on_drain_check(uv_timer_t *timer)
{
    struct daemon *daemon = timer->data;
    size_t streams = net_stream_count(daemon->net);

    if (streams && uv_now(&daemon->loop) < daemon->drain_ends_ms)
        return;
    if (streams)
        log_line(SETTINGS_LOG_WARNING, "drain_timeout is over; resetting %zu stream%s", streams,
                 plural(streams));
    uv_stop(&daemon->loop);
}

static void drain(struct daemon *daemon)
{
    uint32_t timeout = daemon->settings->daemon.drain_timeout;
    char status[SUMMARY_SIZE];

    daemon->draining = true;
    net_drain(daemon->net);

    size_t streams = net_stream_count(daemon->net);

    snprintf(status, sizeof status, "draining: %zu stream%s may take up to %s", streams,
             plural(streams), quantity_format(QUANTITY_DURATION, timeout).text);
    supervisor_stopping(status, timeout);
    if (streams)
        log_line(SETTINGS_LOG_INFO, "%s; a second signal stops at once", status);
    uv_update_time(&daemon->loop);
    daemon->drain_ends_ms = uv_now(&daemon->loop) + timeout;
    uv_timer_start(&daemon->drain_check, on_drain_check, 0, DRAIN_CHECK_MS);
}

static void on_signal(uv_signal_t *handle, int number)
{
    struct daemon *daemon = handle->data;

    if (number == SIGHUP) {
        daemon_reload(daemon);
    } else if (!daemon_responsive(daemon)) {
        log_line(SETTINGS_LOG_ERROR, "stopping without a drain, since a worker is stuck");
        _exit(DAEMON_FAILED);
    } else if (!daemon->draining) {
        drain(daemon);
    } else {
        uv_stop(&daemon->loop);
    }
}

/* Comes before the file is read, so that a signal during a slow start waits for its turn. */
static int open_loop(struct daemon *daemon)
{
    static const int numbers[DAEMON_SIGNALS] = {SIGHUP, SIGINT, SIGTERM};
    int code = uv_loop_init(&daemon->loop);

    for (size_t i = 0; code == 0 && i < DAEMON_SIGNALS; i++) {
        daemon->signals[i].data = daemon;
        code = uv_signal_init(&daemon->loop, &daemon->signals[i]);
        if (code == 0)
            code = uv_signal_start(&daemon->signals[i], on_signal, numbers[i]);
    }
    if (code < 0) {
        log_line(SETTINGS_LOG_ERROR, "cannot make an event loop: %s", uv_strerror(code));
        return -1;
    }
    daemon->pulse.data = daemon->drain_check.data = daemon;
    uv_timer_init(&daemon->loop, &daemon->pulse);
    uv_timer_init(&daemon->loop, &daemon->drain_check);
    return 0;
}

static void close_loop(struct daemon *daemon)
{
    sigset_t late;

    /* Closing a handle restores the signal's default, which would change the exit status. */
    sigemptyset(&late);
    for (size_t i = 0; i < DAEMON_SIGNALS; i++)
        sigaddset(&late, daemon->signals[i].signum);
    pthread_sigmask(SIG_BLOCK, &late, NULL);
    for (size_t i = 0; i < DAEMON_SIGNALS; i++)
        uv_close((uv_handle_t *)&daemon->signals[i], NULL);
    uv_close((uv_handle_t *)&daemon->pulse, NULL);
    uv_close((uv_handle_t *)&daemon->drain_check, NULL);
    uv_run(&daemon->loop, UV_RUN_DEFAULT);
    uv_loop_close(&daemon->loop);
}

/* A copy, so that the secrets of peers that are removed later can be wiped. */
static int remember_start(struct daemon *daemon, char error[SETTINGS_ERROR_SIZE])
{
    const struct daemon_settings *first = &daemon->settings->daemon;
    struct daemon_settings *copy = &daemon->at_start.daemon;

    *copy = *first;
    copy->listen = (struct endpoint_list){0};
    copy->accept_proxy_from = (struct network_list){0};
    copy->control = first->control ? strdup(first->control) : NULL;
    copy->kernel = first->kernel ? strdup(first->kernel) : NULL;
    if ((first->control && !copy->control) || (first->kernel && !copy->kernel))
        return diagnostic_no_memory(error);
    return 0;
}

static int open_sockets(struct daemon *daemon, const char *control,
                        const struct net_options *options, char error[SETTINGS_ERROR_SIZE])
{
    const struct daemon_settings *settings = &daemon->settings->daemon;
    const char *paths[DAEMON_CONTROL_SOCKETS] = {settings->control, control};

    for (size_t i = 0; i < DAEMON_CONTROL_SOCKETS; i++) {
        if (!paths[i] || (i > 0 && paths[0] && path_is_same(paths[0], paths[i])))
            continue;
        daemon->control[i] = control_socket_open(daemon, paths[i], error);
        if (!daemon->control[i])
            return -1;
    }
    if (settings->metrics.kind != ENDPOINT_NONE) {
        daemon->metrics = metrics_open(daemon, &settings->metrics, error);
        if (!daemon->metrics)
            return -1;
    }
    daemon->net = net_start(daemon->settings, options, error);
    return daemon->net ? 0 : -1;
}

static enum daemon_result serve(struct daemon *daemon, const char *control)
{
    char error[SETTINGS_ERROR_SIZE], summary[SUMMARY_SIZE];
    const struct daemon_settings *settings = &daemon->settings->daemon;
    int inherited[SUPERVISOR_SOCKETS_MAX], count = supervisor_sockets(inherited);
    struct net_options options = {.inherited = inherited, .inherited_count = (size_t)count};

    if (count < 0)
        return DAEMON_FAILED;
    log_set_level(settings->log_level);
    if (remember_start(daemon, error) < 0 || open_sockets(daemon, control, &options, error) < 0) {
        log_line(SETTINGS_LOG_ERROR, "%s", error);
        return DAEMON_FAILED;
    }
    start_pulse(daemon);
    log_line(SETTINGS_LOG_INFO, "ready: version " PACKAGE_VERSION ", kernel %s, %u worker%s, %s",
             mmh_kernel_name(), settings->workers, plural(settings->workers),
             summarise(daemon->settings, summary));
    announce_ready(daemon);
    uv_run(&daemon->loop, UV_RUN_DEFAULT);
    net_stop(daemon->net);
    log_line(SETTINGS_LOG_INFO, "stopped");
    return DAEMON_OK;
}

enum daemon_result daemon_run(const char *path, const char *control)
{
    struct daemon daemon = {.path = path, .started_ns = uv_hrtime()};

    if (open_loop(&daemon) < 0)
        return DAEMON_FAILED;

    enum daemon_result result = prepare(path, &daemon.settings);

    if (result == DAEMON_OK)
        result = serve(&daemon, control);
    metrics_close(daemon.metrics);
    for (size_t i = 0; i < DAEMON_CONTROL_SOCKETS; i++)
        control_socket_close(daemon.control[i]);
    close_loop(&daemon);
    settings_free(daemon.settings);
    free(daemon.at_start.daemon.control);
    free(daemon.at_start.daemon.kernel);
    sodium_memzero(&daemon.at_start, sizeof daemon.at_start);
    return result;
}
