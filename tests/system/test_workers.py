"""A daemon with several workers behaves as one. CI repeats these tests under ThreadSanitizer."""

import contextlib
import os
import socket

import pytest

from harness import backends, sockets
from harness.service import peer_status, scrape, serve_metrics
from harness.waiting import wait_for
from traffic import (RECOVERY, Pulse, Repeater, assert_echoed, echoing_backend, lossless_load,
                     numbered, twin, wait_for_states)

pytestmark = pytest.mark.workers

WORKERS = 3


def stream_load(stream):
    """One block at a time: a sender at full speed would swamp a daemon under ThreadSanitizer."""
    def step():
        assert sockets.echoes(stream, os.urandom(20000))

    assert sockets.echoes(stream)
    return contextlib.closing(Repeater(step, pause=0.005))


class Star:
    """A hub with a peer for each worker. Every host offers real echo backends to the others."""

    def __init__(self, site, *carriers, hub_dials=False, **peer_keys):
        self.site, self.carriers, self.hub_dials, self.keys = site, carriers, hub_dials, peer_keys
        self.hub = self._host("hub")
        self.hub.daemon(workers=WORKERS)
        self.spokes = [self.add_spoke(f"spoke{number}") for number in range(WORKERS)]

    def _host(self, name):
        host = self.site.host(name)
        host.listen()
        echoing_backend(self.site, host)
        host.service("stream", self.site.tcp_backend(backends.echo).url)
        host.service("name", self.site.udp_backend(lambda _: name.encode()).url)
        return host

    def add_spoke(self, name):
        spoke = self._host(name)
        dialler, listener = (self.hub, spoke) if self.hub_dials else (spoke, self.hub)
        listener.peer(dialler, allow="*", **self.keys)
        dialler.peer(listener, allow="*", **self.keys, address=[
            sockets.url(carrier, listener.address) for carrier in self.carriers or ("udp", "tcp")])
        spoke.flows = spoke.forward("udp", "hub/mirror")
        if self.carriers != ("udp",):
            spoke.streams = spoke.forward("tcp", "hub/stream")
        return spoke

    def start(self, **hub_options):
        self.hub.start(**hub_options)
        for spoke in self.spokes:
            spoke.start(wait=False)
        for spoke in self.spokes:
            spoke.wait_for_log("session .* is up", count=len(self.carriers) or 2)
        return self

    @contextlib.contextmanager
    def busy(self, spokes):
        """Datagrams and streams from these spokes, of which nothing may be lost."""
        with contextlib.ExitStack() as stack:
            for spoke in spokes:
                stack.enter_context(lossless_load(self.site.udp_socket(spoke.flows)))
                stack.enter_context(stream_load(self.site.connect(spoke.streams)))
            yield

    def exchange_datagrams(self):
        for spoke in self.spokes:
            assert_echoed(self.site.udp_socket(spoke.flows), numbered(100, 1000))


def test_the_kernel_steers_each_frame_to_the_worker_that_owns_its_peer(site):
    star = Star(site, "udp").start()
    status = star.hub.status()
    assert status["workers"] == WORKERS
    assert sorted(peer["worker"] for peer in status["peers"]) == list(range(WORKERS))
    star.exchange_datagrams()
    counters = star.hub.counters()
    assert counters["datagrams_received"] == 100 * WORKERS
    assert counters["handovers"] - status["counters"]["handovers"] < 10  # late first messages
    assert counters["unknown_session"] == 0


def test_frames_on_an_inherited_socket_are_handed_to_their_workers(site):
    star = Star(site, "udp")
    inherited = site.own(socket.socket(type=socket.SOCK_DGRAM))
    inherited.bind(star.hub.address)
    star.start(stdin=inherited,
               prefix=["sh", "-c", 'LISTEN_PID=$$ LISTEN_FDS=1 exec "$@" 3<&0 </dev/null', "sh"])
    star.exchange_datagrams()
    counters = star.hub.counters()
    assert counters["handovers"] >= 100 * (WORKERS - 1) and counters["handover_drops"] == 0


def test_a_handshake_reaches_its_peers_worker_wherever_it_arrives(site, carrier):
    star = Star(site)
    star.hub.start()

    def handed_over():
        for spoke in star.spokes:
            spoke.mmh("ping", "--carrier", carrier, "--count", "1")
        return star.hub.counter("handovers") >= WORKERS - 1

    wait_for(handed_over, "handovers")
    assert all(peer["counters"]["handshakes"] for peer in star.hub.status()["peers"])
    counters = star.hub.counters()
    assert not any(counters[name] for name in ("unknown_key", "junk", "empty_connections"))


def test_a_stranger_is_not_handed_over_and_its_connection_is_closed(site):
    star = Star(site)
    star.hub.start()
    stranger = site.host("stranger")
    stranger.peer(star.hub, address=sockets.url("tcp", star.hub.address))
    star.hub.status()  # libuv opens a spare descriptor with the first control connection
    descriptors = star.hub.process.descriptors()
    stranger.mmh("pipe", "stream", status=1)
    assert star.hub.wait_for_counter("unknown_key")["handovers"] == 0
    wait_for(lambda: star.hub.process.descriptors() <= descriptors, "the connection to close")


def test_max_sessions_counts_over_all_workers(site):
    star = Star(site, "udp")
    star.hub.daemon(max_sessions=WORKERS - 1)
    site.start(star.hub, *star.spokes)
    star.hub.wait_for_counter("session_limit")
    assert sum(len(peer["carriers"]["udp"]["sessions"])
               for peer in star.hub.status()["peers"]) == WORKERS - 1


@pytest.mark.parametrize("hub_dials", [True, False], ids=["dialling", "listening"])
def test_each_forward_reaches_its_own_peer(site, hub_dials):
    star = Star(site, hub_dials=hub_dials)
    hub = star.hub
    forwards = [(spoke.name, hub.forward("udp", f"{spoke.name}/name"),
                 hub.forward("tcp", f"{spoke.name}/stream")) for spoke in star.spokes]
    star.start()
    for name, flows, streams in forwards:
        flow = site.udp_socket(flows)
        flow.send(b"who?")
        assert flow.recv(100) == name.encode()
        assert sockets.echoes(site.connect(streams))
    assert [spoke.counter("streams_opened") for spoke in star.spokes] == [1] * WORKERS


def test_status_and_metrics_add_up_while_all_workers_carry_and_rekey(site):
    star = Star(site, rekey_after="200ms")
    metrics = serve_metrics(star.hub)
    star.start()

    def all_have_rekeyed():
        status = star.hub.status()
        assert scrape(metrics)["mmhd_workers"] == WORKERS
        return all(peer["counters"]["rekeys"] >= 10 for peer in status["peers"])

    with star.busy(star.spokes):
        wait_for(all_have_rekeyed, "rekeys on every worker")
    status = star.hub.status()
    for name in ("datagrams_received", "streams_opened", "handshakes"):
        total = sum(peer["counters"][name] for peer in status["peers"])
        assert total == status["counters"][name] == scrape(metrics)[f"mmhd_{name}_total"] > 0


def test_reloads_add_and_remove_peers_and_disturb_no_other(site):
    star = Star(site).start()
    hub, (leaver, *stayers) = star.hub, star.spokes
    owners = [peer_status(hub, spoke.name)["worker"] for spoke in stayers]
    doomed = site.connect(leaver.streams)
    assert sockets.echoes(doomed)
    with star.busy(stayers):
        del hub.sections[f"peer {leaver.name}"]
        hub.write()
        hub.mmh("reload")
        assert sockets.is_reset(doomed)

        newcomer = star.add_spoke("newcomer")
        hub.write()
        hub.mmh("reload")
        newcomer.start()
        assert sockets.echoes(site.udp_socket(newcomer.flows))
        assert sockets.echoes(site.connect(newcomer.streams))
    assert [peer_status(hub, spoke.name)["worker"] for spoke in stayers] == owners
    assert sorted(peer["worker"] for peer in hub.status()["peers"]) == list(range(WORKERS))


def test_a_reload_moves_a_forward_to_another_workers_peer(site):
    star = Star(site)
    hub = star.hub
    address = hub.forward("udp", "spoke0/name")
    star.start()
    flow = site.udp_socket(address)
    for spoke in star.spokes * 2:
        hub.section(f"forward f{address[1]}", to=f"{spoke.name}/name")
        hub.write()
        hub.mmh("reload")
        flow.send(b"who?")
        assert flow.recv(100) == spoke.name.encode()


def test_a_listener_added_by_a_reload_serves_every_worker(site):
    star = Star(site)
    star.hub.start()
    star.hub.listen()
    star.hub.write()
    star.hub.mmh("reload")
    for spoke in star.spokes:
        spoke.peer(star.hub, address="%s:%d" % star.hub.address)
        spoke.start()
        wait_for_states(spoke, star.hub, udp="up", tcp="up")
    star.exchange_datagrams()


def test_a_changed_number_of_workers_waits_for_a_restart_and_peers_then_resume(site):
    star = Star(site, "udp").start()
    pulses = [Pulse(site, spoke.flows) for spoke in star.spokes]
    star.hub.daemon(workers=2)
    star.hub.write()
    star.hub.mmh("reload")
    status = star.hub.status()
    assert (status["workers"], status["restart_needed"]) == (WORKERS, ["workers"])
    for pulse in pulses:
        pulse.wait()
    star.hub.kill()  # frames now name a worker that will not exist
    star.hub.start()
    assert sum(pulse.wait() for pulse in pulses) < RECOVERY
    assert star.hub.status()["workers"] == 2


@pytest.mark.parametrize("workers", [1, WORKERS])
def test_a_second_daemon_on_the_same_port_is_refused(site, carrier, workers):
    server, client = site.pair(carrier)
    server.daemon(workers=WORKERS, listen=sockets.url(carrier, server.address))
    server.start()
    second = twin(site, server, "second")
    second.daemon(workers=workers)
    second.start(wait=False).wait(1)
    assert str(server.address[1]) in second.log() and "in use" in second.log()
    client.mmh("ping", "--count", "1")
