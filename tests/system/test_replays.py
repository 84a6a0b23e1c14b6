"""What was recorded delivers nothing a second time, and replayed first messages cost little."""

import contextlib
import select

import pytest

from harness import backends, sockets
from harness.service import is_hung_up
from harness.waiting import wait_for
from meddler import Meddler
from pyclient.wire import Type
from traffic import RECOVERY, Pulse, Repeater, echoing_backend, lossless_load, numbered

TOKEN = slice(16, 24)
PROOF = slice(-16, None)


def counter_of(frame):
    return int.from_bytes(frame[5:10], "little")


def test_counter_0_passes(site, carrier):
    server, client = site.pair()
    meddler = Meddler(carrier, client, server)
    site.start(server, client)
    client.wait_for_log("is up")
    ping, pong = meddler.up.frames(Type.PING)[0], meddler.down.frames(Type.PONG)[0]
    assert counter_of(ping) == counter_of(pong) == 0
    assert ping[TOKEN] == pong[TOKEN]
    for counters in (server.counters(), client.counters()):
        assert not any(counters[name] for name in ("frames_skipped", "replayed", "too_old"))


@pytest.mark.parametrize("window", [64, 100])
def test_a_frame_at_the_edge_of_the_window_passes_once_and_one_beyond_never(site, window):
    server, client = site.pair(replay_window=window)
    meddler = Meddler("udp", client, server)
    backend = echoing_backend(site, server)
    flow = site.udp_socket(client.forward("udp", "server/mirror"))
    site.start(server, client)
    assert sockets.echoes(flow, b"open")

    held = []
    inject, meddler.up.inject = meddler.up.inject, held.append
    for datagram in numbered(window + 20, 10):
        flow.send(datagram)
    wait_for(lambda: len(meddler.up.frames(Type.DATAGRAM)) > window + 20, "the frames")
    frames = {counter_of(frame): frame for frame in list(held) if frame[0] == Type.DATAGRAM}
    beyond, edge, newest, last = next(
        chosen for first in frames
        if all(chosen := [frames.get(first + ahead) for ahead in (0, 1, window, window + 1)]))
    for frame in (newest, beyond, edge, edge, beyond, last):
        inject(frame)
    assert backend.wait_for(4)[1:] == [frame[16:-16] for frame in (newest, edge, last)]
    counters = server.counters()
    assert (counters["replayed"], counters["too_old"]) == (1, 2)


def play_back(site, server, carrier, recording):
    """Returns once the server has answered the first message and refused what follows."""
    first, *rest = recording
    before = server.counters()
    player = site.udp_socket(server.address) if carrier == "udp" else site.connect(server.address)
    player.sendall(first)
    assert player.recv(2000)[0] == Type.RESPONSE
    if carrier == "tcp":
        player.sendall(b"".join(rest))
        assert is_hung_up(player)
        return
    frames = [message for message in rest if message[0] != Type.INITIATION]
    for frame in frames:
        player.send(frame)

    def refused():
        now = server.counters()
        return sum(now[name] - before[name] for name in ("replayed", "unknown_session"))

    wait_for(lambda: refused() >= len(frames), "every frame to be refused")


def test_a_recorded_session_delivers_nothing_when_played_back_even_after_a_restart(site, carrier):
    server, client = site.pair()
    meddler = Meddler(carrier, client, server)
    datagrams, streams = echoing_backend(site, server), site.tcp_backend(backends.echo)
    server.service("stream", streams.url)
    flow = site.udp_socket(client.forward("udp", "server/mirror"))
    address = carrier == "tcp" and client.forward("tcp", "server/stream")
    site.start(server, client)
    assert sockets.echoes(flow, b"open the valve")
    if carrier == "tcp":
        assert sockets.exchange(address, b"open the gate") == b"open the gate"
    recording = list(meddler.up.messages)

    play_back(site, server, carrier, recording)
    assert sockets.echoes(flow, b"the live session goes on")
    assert server.counter("handshakes") == 1
    client.stop()
    play_back(site, server, carrier, recording)
    server.kill()
    server.start()
    play_back(site, server, carrier, recording)
    assert server.counter("handshakes") == 0
    assert datagrams.received == [b"open the valve", b"the live session goes on"]
    assert streams.accepted == (carrier == "tcp")


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.workers)])
def test_replayed_first_messages_get_cookies_and_keep_nobody_out(site, workers):
    server, client = site.pair()
    server.daemon(handshake_rate=40, workers=workers)
    newcomer = site.host("newcomer")
    server.peer(newcomer, allow="echo")
    recorder, witness = Meddler("udp", client, server), Meddler("udp", newcomer, server)
    flow = site.udp_socket(client.forward("udp", "server/echo"))
    address = newcomer.forward("udp", "server/echo")
    site.start(server, client)
    assert sockets.echoes(flow)

    initiation = recorder.up.frames(Type.INITIATION)[0]
    players = [site.udp_socket(server.address) for _ in range(16)]  # some for every worker
    answers, rounds = [], iter(range(1500))

    def replay():
        if next(rounds, None) is not None:
            for player in players:
                player.send(initiation)
        answers.extend(player.recv(2000) for player in select.select(players, [], [], 0)[0])

    with lossless_load(flow), contextlib.closing(Repeater(replay)):
        server.wait_for_counter("cookies_sent", 500)
        newcomer.start()
        assert Pulse(site, address).wait() < RECOVERY

    assert witness.down.frames(Type.COOKIE)
    assert any(witness.up.frames(Type.INITIATION)[-1][PROOF])
    kinds = [answer[0] for answer in answers]
    assert set(kinds) == {Type.RESPONSE, Type.COOKIE}
    assert kinds.count(Type.COOKIE) > kinds.count(Type.RESPONSE)
    assert max(map(len, answers)) <= len(initiation)
    assert server.counter("handshakes") == 2
    assert len(server.log().splitlines()) <= 20
