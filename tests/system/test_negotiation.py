"""What two daemons agree on, as seen on the wire between them."""

import os

import pytest

from harness import sockets
from harness.host import encode_key
from meddler import Meddler
from pyclient.wire import HEADER, Type

TEXT = b"The quick brown fox jumps over the lazy dog"


def frames_of_an_echo(site, carrier, client_keys, server_keys):
    """The frames that carried TEXT, both ways: of a flow and, on TCP, of a stream."""
    server, client = site.pair()
    server.peer(client, **server_keys)
    client.peer(server, **client_keys)
    meddler = Meddler(carrier, client, server)
    flows = client.forward("udp", "server/echo")
    streams = carrier == "tcp" and client.forward("tcp", "server/echo")
    site.start(server, client)
    assert sockets.echoes(site.udp_socket(flows), TEXT)
    assert not streams or sockets.echoes(site.connect(streams), TEXT)
    frames = [frame for direction in (meddler.up, meddler.down)
              for kind in (Type.DATAGRAM, Type.REPLY, Type.STREAM_DATA)
              for frame in direction.frames(kind)]
    assert len(frames) == (2 if carrier == "udp" else 4)
    return frames, b"".join(meddler.up.messages + meddler.down.messages), client


@pytest.mark.parametrize("dialler, listener, readable", [
    (None, None, True), ("no", "never", True), ("never", "no", True), ("never", "never", True),
    ("yes", "no", False), ("no", "yes", False), ("yes", "yes", False),
])
def test_payloads_are_readable_unless_either_end_encrypts(site, carrier, dialler, listener,
                                                          readable):
    frames, wire, client = frames_of_an_echo(site, carrier, {"encrypt": dialler},
                                             {"encrypt": listener})
    payloads = [frame[HEADER.size:-16] for frame in frames]
    if readable:
        assert set(payloads) == {TEXT}
    else:
        assert len(set(payloads)) == len(payloads)
        assert TEXT[:8] not in wire and b"\x04echo" not in wire
    assert client.public_key not in wire


@pytest.mark.parametrize("dialler, listener, agreed", [
    (None, None, 128), (64, 128, 128), (128, 64, 128), (64, 64, 64),
])
def test_tags_are_short_only_if_both_ends_say_so(site, carrier, dialler, listener, agreed):
    frames, _, _ = frames_of_an_echo(site, carrier, {"tag_bits": dialler}, {"tag_bits": listener})
    assert {len(frame) - HEADER.size - len(TEXT) for frame in frames} == {agreed // 8}


@pytest.mark.parametrize("dialler, listener", [("yes", "never"), ("never", "yes")])
def test_never_refuses_a_peer_that_insists_and_both_ends_say_why(site, carrier, dialler, listener):
    server, client = site.pair(carrier)
    client.peer(server, encrypt=dialler)
    server.peer(client, encrypt=listener)
    server.start()
    assert "encrypt" in client.mmh("send", "echo", input=TEXT, status=1).stderr
    server.wait_for_log("encrypt.*never")
    assert server.counter("handshakes") == 0


def test_a_preshared_key_must_be_the_same_at_both_ends(site, carrier):
    psk = site.write("psk", encode_key(os.urandom(32)))
    server, client = site.pair(carrier, preshared_key_file=psk)
    server.start()
    assert client.mmh("send", "echo", input=TEXT).stdout == TEXT + b"\n"
    client.daemon(handshake_timeout="2s")
    client.peer(server, preshared_key_file=site.write("other", encode_key(os.urandom(32))))
    assert "preshared" in client.mmh("send", "echo", input=TEXT, status=1).stderr
    assert server.counter("handshakes") == 1
