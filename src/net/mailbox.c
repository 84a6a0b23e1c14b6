#include "net/mailbox.h"

#include "net/worker.h"

static void open_letters(struct worker *worker)
{
    struct mailbox *mailbox = &worker->mailbox;
    struct list letters;
    list_init(&letters);
    uv_mutex_lock(&mailbox->lock);
    while (!list_empty(&mailbox->letters))
        list_append(&letters, mailbox->letters.next);
    mailbox->size = 0;
    uv_mutex_unlock(&mailbox->lock);

    worker_read_clock(worker);
    while (!list_empty(&letters)) {
        struct letter *letter = container_of(list_pop(&letters), struct letter, member);
        letter->open(worker, letter);
    }
}

static void on_bell(uv_async_t *bell)
{
    struct worker *worker = container_of(bell, struct worker, mailbox.bell);
    worker->mailbox.asked_at = 0;
    open_letters(worker);
}

bool mailbox_init(struct worker *worker)
{
    struct mailbox *mailbox = &worker->mailbox;
    list_init(&mailbox->letters);
    return uv_mutex_init(&mailbox->lock) == 0 &&
           uv_async_init(&worker->loop, &mailbox->bell, on_bell) == 0;
}

bool mailbox_post(struct worker *worker, struct letter *letter)
{
    struct mailbox *mailbox = &worker->mailbox;
    uv_mutex_lock(&mailbox->lock);
    bool taken = !mailbox->closed && mailbox->size + letter->size <= MAILBOX_SIZE_MAX;
    if (taken) {
        mailbox->size += letter->size;
        list_init(&letter->member);
        list_append(&mailbox->letters, &letter->member);
        uv_async_send(&mailbox->bell);
    }
    uv_mutex_unlock(&mailbox->lock);
    return taken;
}

struct call {
    struct letter letter;
    void (*function)(struct worker *worker, void *argument);
    void *argument;
    uv_sem_t done;
};

static void open_call(struct worker *worker, struct letter *letter)
{
    struct call *call = container_of(letter, struct call, letter);
    call->function(worker, call->argument);
    uv_sem_post(&call->done);
}

void mailbox_call(struct worker *worker, void (*function)(struct worker *worker, void *argument),
                  void *argument)
{
    struct call call = {.letter.open = open_call, .function = function, .argument = argument};
    uv_sem_init(&call.done, 0);
    if (mailbox_post(worker, &call.letter))
        uv_sem_wait(&call.done);
    uv_sem_destroy(&call.done);
}

uint64_t mailbox_overdue(struct worker *worker)
{
    struct mailbox *mailbox = &worker->mailbox;
    uint64_t now = uv_hrtime() / 1000000 + 1;
    uint_fast64_t asked_at = 0;
    if (!atomic_compare_exchange_strong(&mailbox->asked_at, &asked_at, now))
        return now - asked_at;
    uv_async_send(&mailbox->bell);
    return 0;
}

void mailbox_close(struct worker *worker)
{
    uv_mutex_lock(&worker->mailbox.lock);
    worker->mailbox.closed = true;
    uv_mutex_unlock(&worker->mailbox.lock);
    open_letters(worker);
    uv_close((uv_handle_t *)&worker->mailbox.bell, NULL);
}

void mailbox_free(struct worker *worker)
{
    uv_mutex_destroy(&worker->mailbox.lock);
}
