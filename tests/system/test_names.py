"""Names that cannot be resolved yet, and names that move. No query leaves the test's namespace."""

import socket
import struct

import pytest

from harness import backends, sockets
from harness.waiting import wait_for
from network import Machine
from traffic import RECOVERY, Pulse, carriers, twin

NAME = "hq.example.org"
QUESTION_A = b"\x02hq\x07example\x03org\x00" + struct.pack(">HH", 1, 1)


class Names:
    """A machine whose resolver asks its own /etc/hosts, and then a server on its own loopback."""

    def __init__(self, site):
        self.site = site
        self.machine = Machine(site, "host")
        self.address = None  # of NAME; while there is none, the server keeps silent
        self.hosts = site.write("hosts", "")
        files = {"hosts": self.hosts,
                 "nsswitch.conf": site.write("nsswitch.conf", "hosts: files dns\n"),
                 "resolv.conf": site.write("resolv.conf", "nameserver 127.0.0.1\nsearch .\n"
                                                          "options timeout:1 attempts:1\n")}
        for name, path in files.items():
            self.machine.run("mount", "--bind", path, f"/etc/{name}")
        self.machine.run("mount", "-t", "tmpfs", "tmpfs", "/run")  # hides a caching daemon

    def serve(self):
        with self.machine.entered():
            return self.site.udp_backend(self._answer, ("127.0.0.1", 53))

    def _answer(self, query):
        if not self.address:
            return None
        question = query[12:]
        record = b""
        if question == QUESTION_A:
            record = struct.pack(">HHHIH", 0xC00C, 1, 1, 0, 4) + socket.inet_aton(self.address)
        return query[:2] + struct.pack(">5H", 0x8180, 1, bool(record), 0, 0) + question + record

    def pair(self, carrier):
        server, client = self.site.pair()
        server.prefix = client.prefix = self.machine.prefix
        client.peer(server, address=sockets.url(carrier, (NAME, server.address[1])))
        return server, client

    def pulse(self, address):
        with self.machine.entered():
            return Pulse(self.site, address)


@pytest.fixture
def names(site):
    return Names(site)


@pytest.mark.parametrize("dns", ["absent", "silent"])
def test_without_dns_the_daemon_becomes_ready_and_connects_later(site, names, carrier, dns):
    server, client = names.pair(carrier)
    address = client.forward("udp", "server/echo")
    if dns == "silent":
        names.serve()
    site.start(server, client)
    pulse = names.pulse(address)
    client.wait_for_counter("dial_failures")
    status = carriers(client, server)[carrier]
    assert status["state"] == "down" and "name" in status["error"]
    names.address = "127.0.0.1"
    if dns == "absent":
        names.serve()
    assert pulse.wait() < RECOVERY


def test_a_look_up_that_hangs_delays_neither_other_addresses_nor_the_exit(site, names):
    site.write("resolv.conf", "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n")
    dns = names.serve()
    server, client = site.pair()
    server.prefix = client.prefix = names.machine.prefix
    client.peer(server, address=[sockets.url("udp", (host, server.address[1]))
                                 for host in (NAME, "127.0.0.1")])
    address = client.forward("udp", "server/echo")
    site.start(server, client)
    assert names.pulse(address).wait() < RECOVERY
    assert dns.received
    client.stop()


@pytest.mark.parametrize("source", ["dns", "hosts"])
def test_a_peers_name_that_moves_is_followed(site, names, carrier, source):
    def point_at(host):
        if source == "dns":
            names.address = host
        else:
            names.hosts.write_text(f"{host} {NAME}\n")

    old, client = names.pair(carrier)
    new = twin(site, old, "new")
    new.daemon(listen=sockets.url(carrier, ("127.0.0.2", old.address[1])))
    address = client.forward("udp", "server/echo")
    names.serve()
    point_at("127.0.0.1")
    site.start(old, new, client)
    pulse = names.pulse(address)
    pulse.wait()
    assert new.counter("handshakes") == 0
    point_at("127.0.0.2")
    old.kill()
    assert pulse.wait() < RECOVERY


def test_a_backends_name_that_moves_is_followed(site, names):
    server, client = site.pair()
    server.prefix = client.prefix = names.machine.prefix
    with names.machine.entered():
        old, new = ([site.udp_backend(bytes, (host, 7)), site.tcp_backend(backends.echo, (host, 7))]
                    for host in ("127.0.0.1", "127.0.0.2"))
    for scheme in ("udp", "tcp"):
        server.service(scheme, sockets.url(scheme, (NAME, 7)))
    address = client.forward("udp", "server/udp")
    names.hosts.write_text(f"127.0.0.1 {NAME}\n")
    site.start(server, client)
    pulse = names.pulse(address)
    pulse.wait()
    assert client.mmh("pipe", "tcp", input=b"old").stdout == b"old"

    names.hosts.write_text(f"127.0.0.2 {NAME}\n")
    for backend in old:
        backend.close()
    assert client.mmh("pipe", "tcp", input=b"new").stdout == b"new"
    wait_for(lambda: new[0].received, "the flow to follow")
    pulse.wait()
