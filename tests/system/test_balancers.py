"""The PROXY protocol in both directions, and the examples of etc/balanced under real balancers."""

import ipaddress
import os
import re
import select
import shutil
import socket
import struct

import pytest

from harness import programs, sockets
from harness.host import encode_key
from harness.service import is_hung_up
from harness.waiting import wait_for
from traffic import RECOVERY, Pulse, carriers, wait_for_states

EXAMPLES = programs.SOURCE / "etc/balanced"
SIGNATURE = b"\r\n\r\n\0\r\nQUIT\n"
PEER_NAME = 0xE0


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or name


def start_nginx(site, configuration):
    """Runs as one process, so that nothing outlives it."""
    path = site.write("nginx.conf", "load_module /usr/lib/nginx/modules/ngx_stream_module.so;\n"
                      f"daemon off; master_process off; pid {site.folder}/nginx.pid;\n"
                      f"error_log stderr; events {{}}\n{configuration}")
    site.spawn(tool("nginx"), "-e", "stderr", "-c", path)
    wait_for((site.folder / "nginx.pid").exists, "nginx to start")


def start_haproxy(site, configuration, address):
    def listens():
        with socket.socket(sockets.family(address)) as probe:
            return probe.connect_ex(address) == 0

    site.spawn(tool("haproxy"), "-db", "-f",
               site.write("haproxy.cfg", f"global\n maxconn 100\n nbthread 1\n{configuration}"),
               stop_status=None)
    wait_for(listens, "HAProxy to start")


def header(source, destination, extra=b""):
    ips = [ipaddress.ip_address(host).packed for host, _ in (source, destination)]
    body = b"".join(ips) + struct.pack(">HH", source[1], destination[1]) + extra
    return SIGNATURE + struct.pack(">BBH", 0x21, 0x11 if len(ips[0]) == 4 else 0x21,
                                   len(body)) + body


def tlv(kind, value):
    return struct.pack(">BH", kind, len(value)) + value


def remote_of(server, client):
    """Where the server says that the client's only TCP session comes from."""
    wait_for_states(server, client, tcp="up")
    session, = carriers(server, client)["tcp"]["sessions"]
    host, port = session["remote"].rsplit(":", 1)
    return host.strip("[]"), int(port)


@pytest.mark.parametrize("program", ["nginx", "haproxy"])
def test_a_real_backend_learns_the_peers_address_from_the_header(site, program):
    server, client = site.pair("tcp")
    server.listen("127.0.0.2")
    client.peer(server, address=sockets.url("tcp", server.address))
    place = ("127.0.0.1", site.port())
    if program == "nginx":
        start_nginx(site, "stream { server { listen %s:%d proxy_protocol;" % place + ' return "'
                    '$proxy_protocol_addr:$proxy_protocol_port '
                    '$proxy_protocol_server_addr:$proxy_protocol_server_port"; } }')
    else:
        start_haproxy(site, "frontend web\n mode http\n timeout client 30s\n"
                      " bind %s:%d accept-proxy\n" % place + " http-request return content-type"
                      ' text/plain lf-string "%[src]:%[src_port] %[dst]:%[dst_port]"\n', place)
    server.service("web", sockets.url("tcp", place), proxy_protocol="yes")
    address = client.forward("tcp", "server/web")
    site.start(server, client)
    stream = site.connect(address)
    if program == "haproxy":
        stream.sendall(b"GET / HTTP/1.0\r\n\r\n")
    assert sockets.read_all(stream).endswith(
        ("%s:%d %s:%d" % (*remote_of(server, client), *server.address)).encode())


@pytest.mark.parametrize("kind", ["tcp", "unix"])
def test_the_header_names_the_peer_and_comes_before_any_data(site, kind):
    server, client = site.pair("tcp")
    backend = site.tcp_backend() if kind == "tcp" else site.unix_backend()
    server.service("named", backend.url, proxy_protocol="yes")
    address = client.forward("tcp", "server/named")
    site.start(server, client)
    site.connect(address).sendall(b"data")
    expected = header(remote_of(server, client), server.address, tlv(PEER_NAME, b"client"))
    assert sockets.read_exactly(backend.accept(), len(expected) + 4) == expected + b"data"


def through_balancer(site, server, client, first_bytes, step=None):
    """Sends the client through a relay on 127.0.0.1 that says `first_bytes` first."""
    def relay(near):
        with socket.create_connection(server.address) as far:
            far.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            data = first_bytes + near.recv(65536)
            for at in range(0, len(data), step or len(data)):
                far.sendall(data[at:at + (step or len(data))])
            other = {near: far, far: near}
            while data := (source := select.select(other, [], [])[0][0]).recv(65536):
                other[source].sendall(data)

    client.peer(server, address=site.tcp_backend(relay).url)


@pytest.mark.workers
@pytest.mark.parametrize("source, destination, step", [
    (("203.0.113.9", 4000), ("192.0.2.2", 7475), None),
    (("2001:db8::9", 4000), ("2001:db8::2", 7475), 1)], ids=["ipv4 at once", "ipv6 bytewise"])
def test_a_balancers_addresses_reach_status_and_the_backend(site, source, destination, step):
    server, client = site.pair()
    server.sections = {"daemon": server.sections["daemon"]}
    server.peer(site.host("another"))  # so that the connection is handed to the second worker
    server.peer(client, allow="*")
    server.daemon(accept_proxy_from="127.0.0.0/8", workers=2)
    backend = site.tcp_backend()
    server.service("named", backend.url, proxy_protocol="yes")
    ignored = tlv(PEER_NAME, b"root") + tlv(4, bytes(200))
    through_balancer(site, server, client, header(source, destination, ignored), step)
    address = client.forward("tcp", "server/named")
    site.start(server, client)
    assert remote_of(server, client) == source
    site.connect(address)
    expected = header(source, destination, tlv(PEER_NAME, b"client"))
    assert sockets.read_exactly(backend.accept(), len(expected)) == expected
    assert server.counter("handovers") >= 1


def test_a_local_header_leaves_the_connections_own_address(site):
    server, client = site.pair()
    server.daemon(accept_proxy_from="127.0.0.1")
    through_balancer(site, server, client, SIGNATURE + b"\x20\0\0\0")
    site.start(server, client)
    assert remote_of(server, client)[0] == "127.0.0.1"


def test_a_balancer_must_send_a_header_on_tcp_but_not_on_udp(site):
    server, client = site.pair()
    server.daemon(accept_proxy_from="127.0.0.1")
    server.start()
    client.mmh("ping", "--carrier", "udp", "--count", "1")
    client.mmh("pipe", "echo", status=1)
    assert server.wait_for_counter("proxy_errors")["handshakes"] == 1
    assert "accept_proxy_from" in server.log()


def test_a_header_from_any_other_address_is_refused(site):
    server, client = site.pair()
    server.daemon(accept_proxy_from="127.0.0.2")
    server.start()
    assert client.mmh("pipe", "echo", input=b"direct").stdout == b"direct"
    through_balancer(site, server, client, header(("203.0.113.9", 4000), ("192.0.2.2", 7475)))
    client.mmh("pipe", "echo", status=1)
    assert server.wait_for_counter("junk")["handshakes"] == 1


def test_bad_and_unfinished_headers_end_their_connections(site):
    server, _ = site.pair()
    server.daemon(accept_proxy_from="127.0.0.1", handshake_timeout="2s")
    server.start()
    bad = [b"PROXY TCP4 203.0.113.9 192.0.2.2 4000 7475\r\n", SIGNATURE + b"\x11\x11\0\0",
           SIGNATURE + b"\x22\x11\0\0", SIGNATURE + b"\x21\x11\0\x04abcd",
           SIGNATURE + b"\x21\x21\0\x0c" + bytes(12), SIGNATURE + b"\x21\x11\xff\xff"]
    streams = [site.connect(server.address) for _ in range(len(bad) + 1)]
    for stream, data in zip(streams, bad + [SIGNATURE]):
        stream.sendall(data)
    assert all(map(is_hung_up, streams))
    assert server.counter("proxy_errors") == len(bad)


class Farm:
    """The examples as they are, but for 127.0.0.N in place of 192.0.2.N, and free ports."""

    def __init__(self, site, carrier):
        self.site = site
        self.ports = {"7475": site.port(), "9475": site.port()}
        self.address = ("127.0.0.2", self.ports["7475"])
        self.server, self.client = site.host("server"), site.host("client")
        self.client.peer(self.server, address=sockets.url(carrier, self.address))
        self.flows = self.client.forward("udp", "server/echo")
        site.write("private.key", encode_key(self.server.private_key))
        (site.folder / "peers.d").mkdir()
        site.write("peers.d/client.conf", "[peer client]\nallow = echo\n"
                   f"public_key = {encode_key(self.client.public_key)}\n")
        self.daemons = [self.start_daemon(site.host(f"machine{n}"), n) for n in (11, 12)]
        if carrier == "udp":
            start_nginx(site, self.example("nginx-stream.conf"))
        else:
            start_haproxy(site, self.example("haproxy.cfg"), self.address)
        self.client.start()

    def example(self, name):
        text = (EXAMPLES / name).read_text().replace("192.0.2.", "127.0.0.")
        for usual, free in self.ports.items():
            text = re.sub(rf"\b{usual}\b", str(free), text)
        return text

    def start_daemon(self, host, number):
        self.site.write(host.path.name, self.example("mmhd.conf")
                        .replace("0.0.0.0", f"127.0.0.{number}")
                        .replace("/run/mmhd/control.sock", f"{host.name}.sock"))
        host.process = self.site.spawn(programs.MMHD, "-c", host.path, name=host.name)
        host.wait_until_ready()
        return host

    def active_and_spare(self):
        return sorted(self.daemons, key=lambda host: -host.counter("flows_opened"))


@pytest.mark.parametrize("fate", ["kill", "stop"])
def test_traffic_resumes_behind_the_example_balancers_when_a_daemon_goes(site, carrier, fate):
    farm = Farm(site, carrier)
    pulse = Pulse(site, farm.flows)
    pulse.wait()
    assert sockets.echoes(site.udp_socket(farm.flows), bytes(65507))
    active, spare = farm.active_and_spare()
    assert spare.counter("flows_opened") == 0
    getattr(active, fate)()
    assert pulse.wait() < RECOVERY
    counters = spare.counters()
    assert (counters["flows_opened"], counters["proxy_errors"]) == (1, 0)
    if carrier == "tcp":
        assert remote_of(spare, farm.client)[0] == "127.0.0.1"  # not the balancer's
        assert farm.client.mmh("pipe", "echo", input=b"hello").stdout == b"hello"


def test_traffic_resumes_behind_the_example_balancers_when_a_machine_falls_silent(site, carrier):
    farm = Farm(site, carrier)
    pulse = Pulse(site, farm.flows)
    pulse.wait()
    active, spare = farm.active_and_spare()
    with active.process.paused():
        assert pulse.wait() < RECOVERY
        assert spare.counter("flows_opened") == 1

        # nginx gives the silent machine the next turn, so a new client has to try twice.
        farm.client.kill()
        farm.client.start()
        assert pulse.wait() < RECOVERY
