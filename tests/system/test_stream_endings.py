"""An application sees end of file only when the other application sent one."""

import os
import random
import select
import socket
import time

import pytest

from harness import sockets
from harness.waiting import wait_for


class Tunnel:
    def __init__(self, site, scheme="tcp", service_keys=(), forward_keys=()):
        self.site = site
        self.server, self.client = site.pair("tcp")
        self.backend = site.unix_backend() if scheme == "unix" else site.tcp_backend()
        self.server.service("far", self.backend.url, **dict(service_keys))
        self.address = self.client.forward(scheme, "server/far", **dict(forward_keys))
        site.start(self.server, self.client)

    def open(self):
        """The application's socket and the backend's, once a byte has gone each way."""
        near, far = self.site.connect(self.address), self.backend.accept()
        for writer, reader in ((near, far), (far, near)):
            writer.sendall(b".")
            assert reader.recv(1) == b"."
        return near, far


either_end = pytest.mark.parametrize("order", [list, reversed], ids=["application", "backend"])


@either_end
@pytest.mark.parametrize("scheme", ["tcp", "unix"])
def test_half_close_passes_through_and_the_other_direction_goes_on(site, order, scheme):
    first, second = order(Tunnel(site, scheme).open())
    first.sendall(b"question")
    first.shutdown(socket.SHUT_WR)
    assert sockets.read_all(second) == b"question"
    second.sendall(b"answer")
    second.close()
    assert sockets.read_all(first) == b"answer"


@pytest.mark.parametrize("pieces, pause", [(8, 0.5), pytest.param(3, 25, marks=pytest.mark.long)])
def test_a_reply_that_trickles_after_a_half_close_arrives_whole(site, pieces, pause):
    near, far = Tunnel(site).open()
    near.shutdown(socket.SHUT_WR)
    assert far.recv(1) == b""
    for number in range(pieces):
        assert not select.select([near], [], [], pause)[0]
        far.sendall(b"%d" % number)
        assert near.recv(10) == b"%d" % number
    far.close()
    assert near.recv(1) == b""


@either_end
def test_a_clean_end_keeps_what_a_slow_reader_has_not_yet_taken(site, order):
    tunnel = Tunnel(site)
    writer, reader = order(tunnel.open())
    daemon = next(iter(order([tunnel.server, tunnel.client]))).process
    descriptors = daemon.descriptors()
    data = os.urandom(300_000)  # more than the reader's socket takes, less than the daemon's
    reader.shutdown(socket.SHUT_WR)
    writer.sendall(data)
    writer.shutdown(socket.SHUT_WR)
    wait_for(lambda: daemon.descriptors() < descriptors, "the daemon to close its socket")
    assert sockets.read_all(reader) == data


@either_end
def test_a_reset_passes_through_as_a_reset(site, order):
    first, second = order(Tunnel(site).open())
    sockets.reset(first)
    assert sockets.is_reset(second)


@either_end
def test_a_reset_after_a_half_close_is_still_a_reset(site, order):
    first, second = order(Tunnel(site).open())
    second.shutdown(socket.SHUT_WR)
    assert first.recv(1) == b""
    sockets.reset(first)
    assert sockets.is_reset(second)


@either_end
def test_writing_to_an_application_that_has_gone_fails(site, order):
    first, second = order(Tunnel(site).open())
    first.close()
    with pytest.raises(ConnectionError):
        for _ in range(10_000):
            second.sendall(bytes(65536))


@pytest.mark.parametrize("victim", ["server", "client"])
@pytest.mark.parametrize("ending", ["kill", "stop"])
def test_both_applications_get_a_reset_when_a_daemon_ends(site, victim, ending):
    tunnel = Tunnel(site)
    near, far = tunnel.open()
    getattr(getattr(tunnel, victim), ending)()
    assert sockets.is_reset(near) and sockets.is_reset(far)


@pytest.mark.parametrize("section", ["service_keys", "forward_keys"])
def test_idle_timeout_resets_an_idle_stream_and_spares_those_busy_one_way(site, section):
    tunnel = Tunnel(site, **{section: {"idle_timeout": "2s"}})
    busy = [tunnel.open(), tunnel.open()[::-1]]
    start = time.monotonic()
    near, far = tunnel.open()

    def trickle():
        for writer, reader in busy:
            writer.sendall(b".")
            assert reader.recv(1) == b"."
        return select.select([near], [], [], 0)[0]

    wait_for(trickle, "the idle stream to end")
    assert time.monotonic() - start > 1.9
    assert sockets.is_reset(near) and sockets.is_reset(far)
    trickle()


@pytest.mark.parametrize("count", [1000, pytest.param(10_000, marks=pytest.mark.long)])
def test_a_reset_racing_an_end_of_file_neither_crashes_nor_leaks(site, count):
    tunnel = Tunnel(site)
    tunnel.open()
    daemons = [tunnel.server.process, tunnel.client.process]
    descriptors = [daemon.descriptors() for daemon in daemons]
    choices = random.Random(5)
    for _ in range(count // 20):
        pairs = [[sockets.connect(tunnel.address), tunnel.backend.accept()] for _ in range(20)]
        for pair in pairs:
            resetter, closer = choices.sample(pair, 2)
            for end in pair:
                end.sendall(bytes(choices.choice([0, 0, 1, 20_000])))
            steps = [lambda: sockets.reset(resetter), lambda: closer.shutdown(socket.SHUT_WR)]
            for step in choices.sample(steps, 2):
                try:
                    step()
                except OSError:  # the reset won
                    pass
            pair[:] = [closer]
        for [closer] in pairs:
            hung_up = select.poll()
            hung_up.register(closer, select.POLLHUP)
            assert hung_up.poll(30_000)
            closer.close()
    wait_for(lambda: all(d.descriptors() <= n for d, n in zip(daemons, descriptors)),
             "every socket to be closed")
    tunnel.open()
    assert tunnel.server.counter("handshakes") == 1
