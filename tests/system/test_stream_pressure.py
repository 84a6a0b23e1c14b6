"""Readers that stall, and peers that say nothing."""

import contextlib
import os
import select
import socket
import time

import pytest

from harness import programs, sockets
from harness.waiting import wait_for
from pyclient.dial import prepare
from pyclient.session import Session
from pyclient.wire import Type

MIB = 1 << 20


def fill(senders, probe):
    """Writes until no sender can, though `probe` keeps answering. Returns each one's count."""
    written = dict.fromkeys(senders, 0)
    writable = select.poll()
    for sender in senders:
        sender.setblocking(False)
        writable.register(sender, select.POLLOUT)
    while sockets.echoes(probe) and writable.poll(500):
        for sender in senders:
            with contextlib.suppress(BlockingIOError):
                written[sender] += sender.send(bytes(MIB))
            assert written[sender] < 64 * MIB, "a sender never blocks"
    return written


@pytest.mark.parametrize("way", ["up", "down"])
def test_a_hundred_stalled_readers_block_their_senders_and_nobody_else(site, way):
    server, client = site.pair(max_buffer="16MiB")
    backend = site.tcp_backend()
    server.service("stalled", backend.url)
    stalled, echo = (client.forward("tcp", f"server/{name}") for name in ("stalled", "echo"))
    site.start(server, client)
    pairs = [(site.connect(stalled), backend.accept()) for _ in range(100)]
    readers = dict(pair if way == "up" else pair[::-1] for pair in pairs)
    for sender in readers:
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)

    written = fill(list(readers), site.connect(echo))
    data = os.urandom(2 * MIB)
    assert sockets.exchange(echo, data) == data
    if not programs.sanitized():
        for host in (server, client):
            assert host.process.memory("VmHWM") < (16 + 32) * MIB

    for sender, reader in readers.items():
        sender.shutdown(socket.SHUT_WR)
        assert len(sockets.read_all(reader)) == written[sender]


def test_a_sender_that_never_reads_its_echo_is_blocked(site):
    server, client = site.pair()
    address = client.forward("tcp", "server/echo")
    site.start(server, client)
    sender = site.connect(address)
    size = fill([sender], site.connect(address))[sender]
    sender.settimeout(30)
    sender.shutdown(socket.SHUT_WR)
    assert len(sockets.read_all(sender)) == size


def test_max_streams_refuses_one_more_and_names_itself(site):
    server, client = site.pair()
    server.peer(client, max_streams=3)
    address = client.forward("tcp", "server/echo")
    site.start(server, client)
    streams = [site.connect(address) for _ in range(3)]
    assert all(sockets.echoes(stream) for stream in streams)
    assert sockets.resets(address)
    server.wait_for_log("max_streams")
    assert server.counter("stream_limit") == 1
    streams[0].shutdown(socket.SHUT_WR)
    assert streams[0].recv(1) == b""
    wait_for(lambda: client.mmh("pipe", "echo", status=None).returncode == 0, "room for a stream")


def is_dropped(connection):
    with contextlib.suppress(ConnectionResetError):
        return connection.recv(1) == b""
    return True


def test_wrong_keys_silence_and_unconfirmed_handshakes_never_reach_a_backend(site):
    server, client = site.pair()
    backend = site.tcp_backend()
    server.service("db", backend.url)
    server.daemon(handshake_timeout="2s")
    server.start()

    silent = site.connect(server.address)
    stranger = prepare(site.host("stranger"), server, "tcp")
    stranger.carrier.send(stranger.initiation())
    unconfirmed = prepare(client, server, "tcp").run()
    forger = Session(prepare(client, server, "tcp").run())
    forger.sending.mac = os.urandom(32)
    forger.open_stream("db")
    assert all(is_dropped(h.carrier.socket) for h in (stranger, unconfirmed, forger))
    assert is_dropped(silent)

    with open(site.write("input", "genuine")) as file:
        client.spawn_mmh("pipe", "db", stdin=file, stop_status=None)
    assert sockets.read_all(backend.accept()) == b"genuine"
    assert (backend.accepted, server.counter("streams_opened")) == (1, 1)


@pytest.mark.parametrize("manner", ["silent", "trickling", "unconfirmed"])
def test_a_dialler_that_does_not_finish_is_dropped_at_the_handshake_timeout(site, manner):
    server, client = site.pair()
    server.daemon(handshake_timeout="2s")
    server.start()
    start = time.monotonic()
    handshake = prepare(client, server, "tcp")
    connection = handshake.carrier.socket
    if manner == "unconfirmed":
        handshake.run()
    elif manner == "trickling":
        for byte in handshake.initiation()[:-1]:
            if select.select([connection], [], [], 0.1)[0]:
                break
            connection.send(bytes([byte]))
        else:
            pytest.fail("each byte renewed the timeout")
    assert is_dropped(connection)
    assert time.monotonic() - start > 1.9
    assert server.counter("handshake_timeouts") == 1


def test_a_listener_that_says_nothing_is_dropped_at_the_handshake_timeout(site):
    server, client = site.pair()
    mute = site.tcp_backend()
    client.peer(server, address=mute.url)
    client.daemon(handshake_timeout="1s")
    address = client.forward("tcp", "server/echo")
    start = time.monotonic()
    client.start()
    application = site.connect(address)
    application.sendall(b"not before the handshake")
    heard = bytearray()
    with mute.accept() as connection, contextlib.suppress(ConnectionResetError):
        while chunk := connection.recv(1000):
            heard += chunk
    assert time.monotonic() - start > 0.9
    assert heard[0] == Type.INITIATION and len(heard) == int.from_bytes(heard[1:5], "little")
    assert sockets.is_reset(application)
    client.wait_for_log("server.*no answer")
