/* relay.bench LISTEN TO: carries one sender's datagrams, and the replies, with no cryptography. */
#include "bench/traffic.h"

#include <stddef.h>
#include <sys/epoll.h>

int main(int argc, char **argv)
{
    static struct traffic_batch batch;
    if (argc != 3)
        traffic_fail("usage: LISTEN TO");
    int front = traffic_bind(traffic_address(argv[1]));
    int back = traffic_connect(traffic_address(argv[2]), SOCK_DGRAM);
    int poller = epoll_create1(0);
    if (epoll_ctl(poller, EPOLL_CTL_ADD, front, &(struct epoll_event){EPOLLIN, {.fd = front}}) ||
        epoll_ctl(poller, EPOLL_CTL_ADD, back, &(struct epoll_event){EPOLLIN, {.fd = back}}))
        traffic_fail("epoll");

    for (struct sockaddr_in sender = {0};;) {
        struct epoll_event events[2];
        for (int i = epoll_wait(poller, events, 2, -1) - 1; i >= 0; i--) {
            unsigned count = traffic_receive(events[i].data.fd, &batch, MSG_DONTWAIT);
            if (events[i].data.fd == back) {
                traffic_send(front, &batch, count, &sender);
            } else if (count > 0) {
                sender = batch.names[count - 1];
                traffic_send(back, &batch, count, NULL);
            }
        }
    }
}
