"""Daemons on two machines, while the router between them loses, blocks and narrows."""

import random
import time

import pytest

from harness import backends, sockets
from harness.waiting import wait_for
from network import CLIENT, SERVER, Network, neighbour
from traffic import (RECOVERY, Pulse, assert_echoed, carriers, echoing_backend, flow_carrier,
                     numbered, states, wait_for_states)

UDP = "meta l4proto udp"
TCP = "meta l4proto tcp"
IP_FRAGMENTS = ("ip frag-off & 0x3fff != 0", "exthdr frag exists")


class Link:
    """A pair on a Network, with forwards to a real datagram echo and a real stream backend."""

    def __init__(self, site, *carriers, stream_handler=backends.echo, **keys):
        self.site = site
        self.network = Network(site)
        self.server, self.client = self.network.pair(*carriers, **keys)
        with self.network.server.entered():
            self.backend = echoing_backend(site, self.server)
            self.stream_backend = site.tcp_backend(stream_handler)
        self.server.service("stream", self.stream_backend.url)
        self.flows = self.client.forward("udp", "server/mirror")
        if carriers != ("udp",):
            self.streams = self.client.forward("tcp", "server/stream")
        self.ends = [(self.client, self.server), (self.server, self.client)]

    def start(self):
        self.site.start(self.server, self.client)
        return self

    def flow(self):
        with self.network.client.entered():
            return self.site.udp_socket(self.flows)

    def stream(self):
        with self.network.client.entered():
            return self.site.connect(self.streams)

    def pulse(self, **options):
        with self.network.client.entered():
            return Pulse(self.site, self.flows, **options)

    def wait_for_flows_on(self, carrier):
        for host, other in self.ends:
            wait_for(lambda: flow_carrier(host, other) == carrier,
                     lambda: f"{host.name}'s flows on {carrier}: {carriers(host, other)}")


def test_ten_percent_loss_costs_datagrams_but_harms_none_and_spares_streams(site):
    link = Link(site, rekey_after="200ms")
    link.network.drop("numgen random mod 10 0")
    link.start()
    wait_for_states(link.client, link.server, udp="up", tcp="up")
    link.wait_for_flows_on("udp")
    stream, flow, datagrams = link.stream(), link.flow(), numbered(1000, 300)
    for datagram in datagrams:
        flow.send(datagram)
        time.sleep(0.002)
    data = random.Random(4).randbytes(30000)
    assert sockets.echoes(stream, data)
    link.pulse().wait()

    arrived = [datagram for datagram in link.backend.received if len(datagram) != 64]
    assert len(set(arrived)) == len(arrived) and set(arrived) <= set(datagrams)
    assert 800 < len(arrived) < 970  # over 7 standard deviations on either side of 900
    counters = link.server.counters()
    assert counters["rekeys"] > 0 and counters["frames_skipped"] > 0 and counters["forged"] == 0


@pytest.mark.parametrize("match", [UDP, f"iifname client {UDP}", f"iifname server {UDP}"],
                         ids=["both ways", "to the server", "to the client"])
def test_datagrams_move_to_tcp_when_udp_is_blocked_and_move_back(site, match):
    link = Link(site).start()
    pulse = link.pulse()
    wait_for_states(link.client, link.server, udp="up", tcp="up")
    link.wait_for_flows_on("udp")
    pulse.wait()

    link.network.drop(match)
    assert pulse.wait() < RECOVERY
    link.wait_for_flows_on("tcp")
    for _ in range(3):
        for host, other in link.ends:
            now = states(host, other)
            assert now["udp"] != "up" and now["tcp"] == "up"
        pulse.wait(10)

    link.network.mend()
    link.wait_for_flows_on("udp")
    link.network.drop(TCP)
    pulse.wait(10)
    assert len(set(link.backend.senders)) == 1
    assert len(set(link.backend.received)) == len(link.backend.received)


def test_datagrams_take_tcp_without_loss_when_udp_is_blocked_from_the_start(site):
    link = Link(site)
    link.network.drop(UDP)
    link.start()
    assert_echoed(link.flow(), numbered(20, 1400))
    assert states(link.client, link.server) == {"udp": "down", "tcp": "up"}
    link.network.mend()
    link.pulse()
    link.wait_for_flows_on("udp")


def test_status_finds_out_about_dead_carriers_without_any_traffic(site):
    link = Link(site, keepalive="500ms").start()
    wait_for_states(link.server, link.client, udp="up", tcp="up")
    link.network.cut()
    for host, other in link.ends:
        wait_for_states(host, other, udp="silent", tcp="silent")


def assert_1400_bytes_cross(link):
    """An echo alone does not show that the MTU is known: Linux lets routers cut up the packets
    of a segmented send, which they do behind the filter."""
    def mtus():
        return [session["mtu"] for host, other in link.ends
                for session in carriers(host, other)["udp"]["sessions"]]

    wait_for(lambda: mtus() == [1280, 1280], lambda: f"an MTU of 1280 at both ends, not {mtus()}")
    assert_echoed(link.flow(), numbered(50, 1400) + [bytes(65507)])


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("narrow", ["end", "router"])
def test_an_mtu_of_1280_is_found_and_crossed_without_ip_fragments(site, narrow, version):
    link = Link(site, "udp", version=version)
    network = link.network
    if narrow == "end":
        network.client.ip("link set wire mtu 1280")
        network.router.ip("link set client mtu 1280")
    else:
        network.router.ip(f"route add {CLIENT[version]} dev client mtu lock 1280",
                          f"route add {SERVER[version]} dev server mtu lock 1280")
    network.drop(*IP_FRAGMENTS)
    assert link.start().pulse(size=1400).wait() < RECOVERY
    assert_1400_bytes_cross(link)


@pytest.mark.parametrize("version", [4, 6])
def test_the_mtu_key_gets_datagrams_past_a_router_that_sends_no_icmp(site, version):
    link = Link(site, "udp", version=version, mtu=1280)
    link.network.drop(*IP_FRAGMENTS, "meta length > 1280")
    assert_1400_bytes_cross(link.start())
    assert link.network.dropped() == 0


@pytest.mark.parametrize("version", [4, 6])
def test_traffic_resumes_when_the_clients_address_changes(site, carrier, version):
    link = Link(site, carrier, version=version).start()
    pulse = link.pulse()
    pulse.wait()
    moved = {version: neighbour(address, 7) for version, address in CLIENT.items()}
    link.network.assign(link.network.client, moved)
    assert pulse.wait() < RECOVERY
    assert len(set(link.backend.senders)) == 1
    sessions = carriers(link.server, link.client)[carrier]["sessions"]
    remote, = (session["remote"] for session in sessions if session["carries_flows"])
    assert moved[version] in remote
    if carrier == "udp":
        counters = link.server.counters()
        assert (counters["roams"], counters["handshakes"]) == (1, 1)
    else:
        assert sockets.echoes(link.stream())


def test_a_client_without_a_route_at_the_start_or_later_connects_when_it_has_one(site, carrier):
    link = Link(site, carrier)
    machine = link.network.client
    machine.ip("link set wire down")
    pulse = link.start().pulse()
    for _ in range(2):
        machine.ip("link set wire down")
        link.client.wait_for_counter("dial_failures", link.client.counter("dial_failures") + 1)
        status = carriers(link.client, link.server)[carrier]
        assert status["state"] != "up" and "no route" in status["error"]
        link.network.assign(machine, CLIENT)
        assert pulse.wait() < RECOVERY


@pytest.mark.parametrize("victim", ["server", "client"])
@pytest.mark.parametrize("unheard", [False, True], ids=["heard", "unheard"])
def test_traffic_resumes_after_kill_9_and_a_restart(site, carrier, victim, unheard):
    """Unheard, it is as after a power cut: no reset and no ICMP error tells the other end."""
    link = Link(site, carrier).start()
    pulse = link.pulse()
    pulse.wait()
    if unheard:
        link.network.cut()
    getattr(link, victim).kill()
    getattr(link, victim).start()
    link.network.mend()
    assert pulse.wait() < RECOVERY
    if carrier == "tcp":
        assert sockets.echoes(link.stream())


@pytest.mark.parametrize("victim", ["server", "client"])
def test_kill_9_reaches_both_applications_as_a_reset(site, victim):
    link = Link(site, stream_handler=None).start()
    near = link.stream()
    near.sendall(b"x")
    far = link.stream_backend.accept()
    assert far.recv(1) == b"x"
    getattr(link, victim).kill()
    assert sockets.is_reset(near) and sockets.is_reset(far)


def test_a_stream_outlives_an_outage_that_makes_its_session_silent(site):
    link = Link(site, "tcp").start()
    stream = link.stream()
    assert sockets.echoes(stream)
    link.network.cut()
    stream.sendall(b"through the outage")
    wait_for_states(link.client, link.server, tcp="silent")
    link.network.mend()
    assert sockets.read_exactly(stream, 18) == b"through the outage"


@pytest.mark.long
@pytest.mark.parametrize("busy", [True, False], ids=["busy", "idle"])
def test_traffic_resumes_after_an_outage_longer_than_every_timeout(site, carrier, busy):
    link = Link(site, carrier, rekey_after="1s", keepalive="1s")
    link.server.service("mirror", link.backend.url, idle_timeout="10s")
    link.start()
    pulse = link.pulse()
    pulse.wait()
    link.network.cut()
    if not busy:
        pulse.close()
    for host, _ in link.ends:
        host.wait_for_log("session .* has ended", timeout=90)
    link.client.wait_for_log("cannot be opened")
    for host, other in link.ends:
        assert not carriers(host, other)[carrier]["sessions"]
    assert link.server.status()["peers"][0]["flows"] == 0
    link.network.mend()
    assert (pulse if busy else link.pulse()).wait() < RECOVERY
