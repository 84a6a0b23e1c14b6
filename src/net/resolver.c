#include "net/resolver.h"

#include "net/sockaddr.h"
#include "net/worker.h"

#include <netdb.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <strings.h>

/* Shared by a worker and its threads; the last of them to leave frees it. */
struct resolver {
    pthread_mutex_t lock;
    struct worker *worker; /* NULL once it has stopped */
    struct list queue;
    unsigned threads;
};

struct lookup {
    struct letter letter;
    struct endpoint endpoint;
    struct addresses addresses;
    bool queued;
    void (*done)(void *context, const struct addresses *addresses); /* NULL once cancelled */
    void *context;
};

static void add(struct addresses *out, const struct address *address)
{
    for (size_t i = 0; i < out->count; i++)
        if (address_equal(&out->items[i], address))
            return;
    if (out->count < RESOLVER_ADDRESSES_MAX)
        out->items[out->count++] = *address;
}

static int ask(const char *host, uint16_t port, int flags, struct addresses *out)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags};
    struct addrinfo *answers = NULL;
    int error = getaddrinfo(host, NULL, &hints, &answers);
    if (error)
        return error;
    for (const struct addrinfo *answer = answers; answer; answer = answer->ai_next) {
        struct address address;
        sockaddr_to_address(&address, answer->ai_addr);
        address.port = port;
        add(out, &address);
    }
    freeaddrinfo(answers);
    return 0;
}

bool resolver_knows(const struct endpoint *endpoint, struct addresses *out)
{
    out->count = 0;
    if (strcasecmp(endpoint->host, "localhost") != 0)
        return ask(endpoint->host, endpoint->port, AI_NUMERICHOST, out) == 0;
    ask("127.0.0.1", endpoint->port, AI_NUMERICHOST, out);
    ask("::1", endpoint->port, AI_NUMERICHOST, out);
    return true;
}

const char *resolver_wait_for(const struct endpoint *endpoint, struct addresses *out)
{
    int error = resolver_knows(endpoint, out) ? 0 : ask(endpoint->host, endpoint->port, 0, out);
    return error ? gai_strerror(error) : NULL;
}

static void open_answer(struct worker *worker, struct letter *letter)
{
    (void)worker;
    struct lookup *lookup = container_of(letter, struct lookup, letter);
    if (lookup->done)
        lookup->done(lookup->context, &lookup->addresses);
    free(lookup);
}

static void unlock_and_leave(struct resolver *resolver)
{
    bool last = !resolver->worker && resolver->threads == 0;
    pthread_mutex_unlock(&resolver->lock);
    if (last) {
        pthread_mutex_destroy(&resolver->lock);
        free(resolver);
    }
}

static void *serve(void *argument)
{
    struct resolver *resolver = argument;
    pthread_mutex_lock(&resolver->lock);
    while (!list_empty(&resolver->queue)) {
        struct lookup *lookup =
            container_of(list_pop(&resolver->queue), struct lookup, letter.member);
        lookup->queued = false;
        pthread_mutex_unlock(&resolver->lock);
        resolver_wait_for(&lookup->endpoint, &lookup->addresses);
        pthread_mutex_lock(&resolver->lock);
        if (!resolver->worker || !mailbox_post(resolver->worker, &lookup->letter))
            free(lookup);
    }
    resolver->threads--;
    unlock_and_leave(resolver);
    return NULL;
}

static struct resolver *resolver_of(struct worker *worker)
{
    if (!worker->resolver && (worker->resolver = calloc(1, sizeof *worker->resolver))) {
        pthread_mutex_init(&worker->resolver->lock, NULL);
        list_init(&worker->resolver->queue);
        worker->resolver->worker = worker;
    }
    return worker->resolver;
}

struct lookup *resolver_start(struct worker *worker, const struct endpoint *endpoint,
                              void (*done)(void *context, const struct addresses *addresses),
                              void *context)
{
    struct resolver *resolver = resolver_of(worker);
    struct lookup *lookup = resolver ? malloc(sizeof *lookup) : NULL;
    if (!lookup)
        return NULL;
    *lookup = (struct lookup){.letter.open = open_answer,
                              .endpoint = *endpoint,
                              .queued = true,
                              .done = done,
                              .context = context};
    list_init(&lookup->letter.member);

    pthread_mutex_lock(&resolver->lock);
    pthread_t thread;
    if (resolver->threads < RESOLVER_THREADS_MAX && worker_spawn(&thread, serve, resolver)) {
        pthread_detach(thread);
        resolver->threads++;
    }
    bool served = resolver->threads > 0;
    if (served)
        list_append(&resolver->queue, &lookup->letter.member);
    pthread_mutex_unlock(&resolver->lock);
    if (served)
        return lookup;
    free(lookup);
    return NULL;
}

void resolver_cancel(struct worker *worker, struct lookup *lookup)
{
    if (!lookup)
        return;
    pthread_mutex_lock(&worker->resolver->lock);
    lookup->done = NULL;
    if (lookup->queued) {
        list_remove(&lookup->letter.member);
        free(lookup);
    }
    pthread_mutex_unlock(&worker->resolver->lock);
}

void resolver_stop(struct worker *worker)
{
    struct resolver *resolver = worker->resolver;
    if (!resolver)
        return;
    pthread_mutex_lock(&resolver->lock);
    resolver->worker = NULL;
    unlock_and_leave(resolver);
    worker->resolver = NULL;
}
