#include "net/report.h"

#include <sodium.h>

void report_counter(struct worker *worker, enum counter counter, const struct remote *remote,
                    const struct address *address)
{
    static const enum settings_log_level levels[] = {
        [COUNTER_LOG_QUIET] = SETTINGS_LOG_DEBUG,
        [COUNTER_LOG_DEBUG] = SETTINGS_LOG_DEBUG,
        [COUNTER_LOG_INFO] = SETTINGS_LOG_INFO,
        [COUNTER_LOG_WARNING] = SETTINGS_LOG_WARNING,
    };
    const struct counter_info *info = &counter_table[counter];
    char text[SOCKADDR_TEXT_SIZE];
    log_limited(&worker->counter_logs[counter], REPORT_BURST, levels[info->log], "%s%s%s%s: %s%s%s",
                remote ? "peer " : "", remote ? remote->name : "", remote ? ": " : "", info->name,
                info->help, address ? ", at " : "", address ? sockaddr_format(address, text) : "");
}

void report_event(struct remote *remote, enum carrier carrier, enum peer_event event,
                  enum reason reason, const struct address *address)
{
    static const char *const phrases[] = {
        [PEER_UP] = "is up",
        [PEER_SILENT] = "has gone silent",
        [PEER_RECOVERED] = "answers again",
        [PEER_DOWN] = "has ended",
        [PEER_DIAL_FAILED] = "cannot be opened",
    };
    struct worker *worker = remote->worker;
    bool ordinary =
        reason == REASON_NONE || reason == REASON_SHUTDOWN || reason == REASON_RECONFIGURED;
    enum settings_log_level level = ordinary ? SETTINGS_LOG_INFO : SETTINGS_LOG_WARNING;
    /* Dialling goes on for as long as it fails, so only a new cause is news. */
    if (event == PEER_DIAL_FAILED && remote->logged_error[carrier] == reason)
        level = SETTINGS_LOG_DEBUG;
    if (event == PEER_DIAL_FAILED || event == PEER_UP)
        remote->logged_error[carrier] = reason;
    bool explained = event == PEER_DOWN || event == PEER_DIAL_FAILED;
    char text[SOCKADDR_TEXT_SIZE];
    log_limited(&worker->session_log, REPORT_EVENT_BURST, level, "peer %s: %s session%s%s %s%s%s",
                remote->name, report_carrier(carrier), address ? " with " : "",
                address ? sockaddr_format(address, text) : "", phrases[event],
                explained ? ": " : "", explained ? reason_text(reason) : "");
}

void report_unknown_key(struct worker *worker, const uint8_t key[WIRE_KEY_SIZE],
                        const struct address *address)
{
    char base64[sodium_base64_ENCODED_LEN(WIRE_KEY_SIZE, sodium_base64_VARIANT_ORIGINAL)];
    char text[SOCKADDR_TEXT_SIZE];
    node_count(worker->node, NULL, COUNTER_UNKNOWN_KEY, 1, address);
    log_limited(&worker->counter_logs[COUNTER_UNKNOWN_KEY], REPORT_BURST, SETTINGS_LOG_WARNING,
                "unknown key from %s: no [peer] has public_key = %s",
                sockaddr_format(address, text),
                sodium_bin2base64(base64, sizeof base64, key, WIRE_KEY_SIZE,
                                  sodium_base64_VARIANT_ORIGINAL));
}
