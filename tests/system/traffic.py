"""Datagram traffic that goes on while a test breaks something, and what status says about it."""

import contextlib
import itertools
import select
import threading
import time

from harness.service import peer_status
from harness.waiting import wait_for

RECOVERY = 5  # seconds within which traffic is promised to resume


class Repeater:
    """Calls step() again and again on a thread, until it is closed."""

    def __init__(self, step, pause=0.02):
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, args=[step, pause], daemon=True)
        self._thread.start()

    def _run(self, step, pause):
        while not self._closed.wait(pause):
            step()

    def close(self):
        self._closed.set()
        self._thread.join()


class Pulse:
    """Sends 50 datagrams a second, each holding its time of sending, to a forward that echoes."""

    def __init__(self, site, address, size=64):
        self._socket = site.udp_socket(address)
        self._size = size
        self._echoes = []  # (sent at, back at)
        self.close = site.own(Repeater(self._beat)).close

    def _beat(self):
        with contextlib.suppress(ConnectionRefusedError):  # the forward's daemon is down
            self._socket.send(repr(time.monotonic()).encode().ljust(self._size))
            while select.select([self._socket], [], [], 0)[0]:
                echo = self._socket.recv(65536)
                assert len(echo) == self._size
                self._echoes.append((float(echo), time.monotonic()))

    def wait(self, count=1):
        """Waits for echoes of datagrams sent from now on. Returns the seconds until the first."""
        start = time.monotonic()

        def fresh():
            times = [back for sent, back in self._echoes if sent > start]
            return len(times) >= count and times

        return wait_for(fresh, f"{count} echoes")[0] - start


def echoing_backend(site, server, **options):
    """Adds the service "mirror": an echo on a real socket, which keeps what it gets."""
    backend = site.udp_backend(bytes, **options)
    server.service("mirror", backend.url)
    return backend


def numbered(count, size, label=b""):
    return [(label + b"%d" % number).ljust(size, b".") for number in range(count)]


def assert_echoed(flow, datagrams):
    """Sends them all before it reads, and wants them back whole and in order."""
    for datagram in datagrams:
        flow.send(datagram)
    for datagram in datagrams:
        assert flow.recv(65536) == datagram


def lossless_load(flow):
    """A context that keeps 16 datagrams at a time in an echoing flow, and misses none."""
    rounds = itertools.count()
    return contextlib.closing(Repeater(
        lambda: assert_echoed(flow, numbered(16, 1000, b"%d/" % next(rounds))), pause=0.001))


def carriers(host, other):
    return peer_status(host, other.name)["carriers"]


def states(host, other):
    return {name: carrier["state"] for name, carrier in carriers(host, other).items()}


def wait_for_states(host, other, **wanted):
    wait_for(lambda: wanted.items() <= states(host, other).items(),
             lambda: f"{wanted} in {carriers(host, other)}")


def flow_carrier(host, other):
    """The name of the carrier that takes this end's datagrams, or None."""
    for name, carrier in carriers(host, other).items():
        if any(session["carries_flows"] for session in carrier["sessions"]):
            return name
    return None


def twin(site, host, name):
    """Another machine with the same key and settings. It still needs a place to listen."""
    copy = site.host(name, host.prefix)
    copy.private_key = host.private_key
    copy.sections = {title: dict(keys) for title, keys in host.sections.items()}
    copy.daemon(control=f"{name}.sock")
    return copy
