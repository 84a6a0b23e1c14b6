"""IPv4, IPv6 and localhost in every place, and the source of replies under a wildcard bind."""

import socket
import struct

import pytest

from harness import backends, sockets
from harness.waiting import PATIENCE
from network import PREFIX_LENGTH, SERVER, Machine, Network, neighbour
from traffic import assert_echoed, numbered

UDP_SEGMENT = 103
# (what the configuration says, where the other side really is)
SPELLINGS = [("127.0.0.1", "127.0.0.1"), ("::1", "::1"),
             ("localhost", "127.0.0.1"), ("localhost", "::1")]


@pytest.fixture
def ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError as error:
        pytest.skip(f"this host has no IPv6 loopback: {error}")


@pytest.mark.parametrize("listening, dialled", SPELLINGS + [("127.0.0.1", "localhost"),
                                                            ("::1", "localhost")])
def test_every_mix_of_families_works_among_forward_carrier_and_backend(site, ipv6, listening,
                                                                       dialled):
    server, client = site.pair()
    server.listen(listening)
    place = (dialled, server.address[1])
    client.peer(server, address=[sockets.url("udp", place), sockets.url("tcp", place)])
    ways = []
    for backend_name, backend_host in SPELLINGS:
        port = site.port()
        site.udp_backend(bytes, (backend_host, port))
        site.tcp_backend(backends.echo, (backend_host, port))
        for scheme, connect in (("udp", site.udp_socket), ("tcp", site.connect)):
            server.service(f"{scheme}{port}", sockets.url(scheme, (backend_name, port)))
            for name, host in SPELLINGS:
                address = client.forward(scheme, f"server/{scheme}{port}", name)
                ways.append((connect, (host, address[1])))
    site.start(server, client)
    client.wait_for_log("(udp|tcp) session .* is up", count=2)
    for connect, address in ways:
        assert sockets.echoes(connect(address))


def send_train(sock, datagrams, address):
    """One segmented send, which a socket with GRO receives as one."""
    size = struct.pack("H", len(datagrams[0]))
    sock.sendmsg(datagrams, [(socket.SOL_UDP, UDP_SEGMENT, size)], 0, address)


@pytest.mark.parametrize("wildcard, source, contacted", [
    ("0.0.0.0", "127.0.0.1", ["127.0.0.2", "127.0.0.3"]),
    ("::", "127.0.0.1", ["127.0.0.2", "127.0.0.3"]),
    ("::", "::1", ["2001:db8::2", "2001:db8::3"])], ids=["ipv4", "dual-stack", "ipv6"])
def test_a_wildcard_forward_replies_from_the_address_contacted(site, wildcard, source, contacted):
    machine = Machine(site, "host")
    machine.ip("address add 2001:db8::2/128 dev lo", "address add 2001:db8::3/128 dev lo")
    server, client = site.pair("udp")
    server.prefix = client.prefix = machine.prefix
    port = client.forward("udp", "server/echo", wildcard)[1]
    site.start(server, client)
    with machine.entered():
        sender = site.own(sockets.roomy_udp_socket((source, 0)))
    sender.bind((source, 0))
    sender.settimeout(PATIENCE)
    trains = {host: numbered(10, 200, host.encode()) for host in contacted}
    with client.process.paused():
        for host, train in trains.items():
            send_train(sender, train, (host, port))
    replies = {}
    for _ in range(20):
        data, origin = sender.recvfrom(65536)
        replies.setdefault(origin[0], []).append(data)
    assert replies == trains


@pytest.mark.parametrize("wildcard, version", [("0.0.0.0", 4), ("::", 4), ("::", 6)])
def test_a_wildcard_carrier_replies_from_the_address_contacted(site, wildcard, version):
    network = Network(site)
    # The kernel would never choose this one: it is secondary in IPv4 and deprecated in IPv6.
    contacted = neighbour(SERVER[version], 9)
    network.server.ip(f"address add {contacted}/{PREFIX_LENGTH[version]} dev wire preferred_lft 0")
    network.drop(f"iifname server {'ip' if version == 4 else 'ip6'} saddr != {contacted}")
    server, client = network.pair()
    server.listen(wildcard)
    client.peer(server, address=sockets.url("udp", (contacted, server.address[1])))
    address = client.forward("udp", "server/echo")
    site.start(server, client)
    with network.client.entered():
        flow = site.udp_socket(address)
    assert sockets.echoes(flow)
    network.client.ip("link set wire gso_max_segs 64")  # so the train reaches the server as one
    send_train(flow, numbered(30, 1000), address)
    assert [flow.recv(2000) for _ in range(30)] == numbered(30, 1000)
    assert_echoed(flow, [bytes(5000)])
    assert network.dropped() == 0
