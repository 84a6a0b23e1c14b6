"""A daemon under abuse keeps serving, stays small and quiet, and tells no secrets."""

import contextlib
import http.client
import json
import os
import random
import re
import select
import socket
from pathlib import Path

import pytest

from harness import backends, programs, sockets
from harness.host import encode_key
from harness.waiting import wait_for
from pyclient import wire
from pyclient.dial import dial, prepare
from pyclient.wire import PREFIX, Type

LENGTHS = [1, 4, 5, 15, 16, 24, 31, 32, 33, 40, 61, 255, 256, 1024, 1025, 1400, 9000]


def knock(address, greetings):
    """Makes a connection for each greeting, and waits until the daemon has closed them all."""
    connections = [sockets.connect(address) for _ in greetings]
    for connection, greeting in zip(connections, greetings):
        with contextlib.suppress(OSError):
            connection.sendall(greeting)
            connection.shutdown(socket.SHUT_WR)
    for connection in connections:
        with connection, contextlib.suppress(ConnectionResetError):
            assert connection.recv(1) == b""


@contextlib.contextmanager
def staying_flat(*hosts):
    """Under a sanitizer, its check for leaks at the end takes the place of the bound."""
    before = [(host.process, host.process.memory(), host.process.descriptors()) for host in hosts]
    yield
    for process, memory, descriptors in before:
        wait_for(lambda: process.descriptors() <= descriptors, "sockets to be closed")
        assert programs.sanitized() or process.memory() - memory < 2 << 20


@pytest.mark.parametrize("starved", ["forward", "carrier", "backend"])
def test_running_out_of_descriptors_spares_old_streams_and_passes(site, starved):
    server, client = site.pair()
    server.service("mirror", site.tcp_backend(backends.echo).url)
    server.daemon(handshake_timeout="60s")
    address = client.forward("tcp", "server/mirror")
    victim = client if starved == "forward" else server
    for host in (server, client):
        host.start(prefix=["prlimit", "--nofile=64:64"] if host is victim else [])
    old = site.connect(address)
    assert sockets.echoes(old)

    crowd = []
    for _ in range(200):
        with contextlib.suppress(ConnectionResetError):
            crowd.append(site.connect(server.address if starved == "carrier" else address))
    victim.wait_for_log("descriptors|open files")
    assert sockets.echoes(old)
    spent = victim.process.cpu_seconds()
    assert not select.select([old], [], [], 1.5)[0]
    assert victim.process.cpu_seconds() - spent < 0.2, "the daemon spins"
    assert sockets.echoes(old)

    for connection in crowd:
        connection.close()

    def accepts_again():
        with contextlib.suppress(ConnectionError), sockets.connect(address) as stream:
            return sockets.echoes(stream) and victim.process.descriptors() < 40

    wait_for(accepts_again)
    assert client.mmh("pipe", "mirror", input=b"anew").stdout == b"anew"
    assert sockets.echoes(old)
    assert len(victim.log().splitlines()) <= 20


def test_health_checks_and_junk_give_few_log_lines_and_exact_counters(site):
    server, client = site.pair()
    server.start()
    session = dial(client, server, "udp")
    lines = len(server.log().splitlines())
    stranger, noise = site.udp_socket(server.address), random.Random(21)
    for _ in range(200):
        for _ in range(25):
            sockets.reset(sockets.connect(server.address))  # as HAProxy does
        knock(server.address, [b""] * 25)
        for _ in range(50):
            stranger.send(noise.randbytes(noise.choice([0, *LENGTHS[:-1]])))
        session.ping()
    counters = server.wait_for_counter("empty_connections", 10_000)
    assert counters["empty_connections"] == 10_000
    assert counters["junk"] + counters["unknown_session"] == 10_000
    assert len(server.log().splitlines()) - lines <= 20
    assert not select.select([stranger], [], [], 0)[0]


@pytest.mark.parametrize("rounds", [1, pytest.param(20, marks=pytest.mark.long)])
def test_every_type_byte_at_many_lengths_leaves_memory_flat(site, carrier, rounds):
    server, client = site.pair()
    server.start()
    session, noise = dial(client, server, carrier), random.Random(22)
    stranger = site.udp_socket(server.address)

    def send_every_type():
        for first in range(256):
            messages = [(PREFIX.pack(first, session.carrier.word(session.theirs.session, size))
                         + noise.randbytes(size))[:size] for size in LENGTHS]
            if carrier == "tcp":
                knock(server.address, messages)
            for message in messages if carrier == "udp" else []:
                stranger.send(message)
            session.ping()

    send_every_type()
    with staying_flat(server):
        for _ in range(rounds):
            send_every_type()
    assert not select.select([stranger], [], [], 0)[0]
    assert len(server.log().splitlines()) <= 20


def test_every_frame_type_at_many_lengths_behind_a_valid_tag_is_survived(site, carrier):
    server, client = site.pair()
    server.start()
    noise = random.Random(23)
    session = dial(client, server, carrier)
    for kind in range(4, 64):
        for size in [0, *LENGTHS]:
            try:
                session.send(kind, noise.randbytes(size), noise.randrange(1, 4), noise.randrange(3))
                session.send(Type.PING, b"go on...")
                session.expect(Type.PONG, where=lambda pong: pong.payload == b"go on...")
            except (EOFError, ConnectionError):
                assert carrier == "tcp" and kind in set(Type)
                session = dial(client, server, carrier)
    assert client.mmh("send", "echo", input=b"alive").stdout == b"alive\n"


@pytest.mark.parametrize("count", [2000, pytest.param(50_000, marks=pytest.mark.long)])
@pytest.mark.parametrize("port", ["carrier", "forward"])
def test_many_connections_leave_memory_flat(site, port, count):
    server, client = site.pair()
    address = client.forward("tcp", "server/discard")
    site.start(server, client)
    assert sockets.exchange(address, b"") == b""
    target = address if port == "forward" else server.address
    greetings = [b"", b"\1\0\1\0\0 half a handshake", b"GET / HTTP/1.1\r\n\r\n", bytes(2000)] * 10
    for _ in range(10):
        knock(target, greetings)
    with staying_flat(server, client):
        for _ in range(count // len(greetings)):
            knock(target, greetings)
    assert server.counter("streams_opened") == 1 + (400 + count) * (port == "forward")


def metrics_at(port):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as link:
        link.request("GET", "/metrics")
        return link.getresponse().read()


def everything_shown_by(host, metrics_port):
    return [host.process.log_path.read_bytes(), host.mmh("status").stdout,
            host.mmh("status", "--json").stdout, metrics_at(metrics_port)]


def assert_keeps(secrets, shown):
    """No 8 bytes of a secret show, raw, in hex or in base64."""
    shown = b"\n".join(text if isinstance(text, bytes) else text.encode() for text in shown)
    for secret in secrets:
        for form, size in ((secret, 8), (secret.hex().encode(), 16),
                           (secret.hex().upper().encode(), 16), (encode_key(secret).encode(), 11)):
            assert not any(form[i:i + size] in shown for i in range(len(form) - size + 1))


def test_no_secret_shows_in_debug_logs_status_metrics_or_command_lines(site):
    psk = os.urandom(32)
    server, client = site.pair(preshared_key=encode_key(psk), encrypt="yes")
    ports = {server: site.port(), client: site.port()}
    for host, port in ports.items():
        host.daemon(log_level="debug", metrics=f"127.0.0.1:{port}")
    address = client.forward("tcp", "server/echo")
    site.start(server, client)
    assert sockets.exchange(address, b"data") == b"data"
    session = dial(client, server, "udp", psk=psk)
    session.rekey()
    frame = session.seal(Type.PING, bytes(8))
    session.carrier.send(frame[:-16] + bytes(16))  # the tag that was due must not be logged
    session.ping()
    prepare(site.host("stranger"), server, "udp").carrier.send(session.handshake.initiation())
    server.mmh("reload")

    results = [client.mmh("ping", "--count", "1"), client.mmh("pipe", "absent", status=1),
               client.mmh("peer", "list"),
               programs.run(programs.MMHD, "-c", client.path, "--check")]
    shown = [text for result in results for text in (result.stdout, result.stderr)]
    for host, port in ports.items():
        shown += everything_shown_by(host, port)
        shown.append(Path(f"/proc/{host.process.pid}/cmdline").read_bytes())
    assert_keeps([server.private_key, client.private_key, psk, frame[-16:], session.sending.mac,
                  session.sending.cipher], shown)


@pytest.mark.parametrize("line", [
    "private_key = {key}x", "private_key = {cut}", "private_key {key}", "{key}",
    "privat_key = {key}",
    "private_key_file = {key}", "private_key = {key}\nprivate_key = {key}", "private_key: {key}",
    'private_key = "{key}', "[peer a]\npreshared_key_file = {key}", "private_key =\n  {key}",
])
def test_no_secret_shows_in_the_error_about_a_mistyped_line(site, line):
    secret = random.Random(line).randbytes(32)
    key = encode_key(secret)
    path = site.write("typo.conf", "[daemon]\n" + line.format(key=key, cut=key[:-3]) + "\n")
    result = programs.run(programs.MMHD, "-c", path, "--check", status=2)
    assert "typo.conf:" in result.stderr
    assert_keeps([secret], [result.stdout, result.stderr])


def test_text_from_a_peer_stays_text_in_logs_status_and_metrics(site):
    server, client = site.pair()
    port = site.port()
    server.daemon(log_level="debug", metrics=f"127.0.0.1:{port}")
    server.start()
    names = [b"a\nFORGED line", b"\x1b[2J\x9b", b'"} 1\nFORGED{a="', b"%s%n%s%n", b"\xff\xfe\0x",
             b"\rFORGED", b"x" * 400, b"harmless"]
    for name in names:
        for carrier, kind in (("tcp", "OPEN_STREAM"), ("tcp", "BIND_SERVICE"),
                              ("udp", "BIND_SERVICE")):
            session = dial(client, server, carrier, process=name.ljust(16)[:16])
            request = wire.control(kind=kind, id=1, service=name).SerializeToString()
            with contextlib.suppress(EOFError, ConnectionError):
                session.send(Type.CONTROL, request, channel=carrier == "udp")
                session.send(Type.DATAGRAM, b"x", channel=1, service=1)
                session.ping()

    shown = everything_shown_by(server, port)
    for text in shown:
        assert not re.search(r"[\0-\t\v-\x1f\x7f-\x9f]|^FORGED", text.decode(), re.MULTILINE)
    assert json.loads(shown[2])["counters"]["malformed"] >= 3 * (len(names) - 1)
