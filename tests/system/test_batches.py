"""What one turn of the loop reads is tagged or verified together."""

from harness import sockets
from pyclient.dial import dial
from pyclient.wire import Type

BURST = 48


def mean_batch(before, after, frames, batches):
    return (after[frames] - before[frames]) / (after[batches] - before[batches])


def test_frames_that_wait_in_the_socket_are_verified_and_answered_in_batches(site, carrier):
    server, client = site.pair()
    server.start()
    session = dial(client, server, carrier)
    echo = session.bind("echo")
    datagrams = [bytes([number]) * (10 + 7 * number) for number in range(BURST)]
    before = server.counters()
    with server.process.paused():
        for datagram in datagrams:
            session.send(Type.DATAGRAM, datagram, channel=1, service=echo)
    assert [session.reply(1) for _ in datagrams] == datagrams
    after = server.counters()
    assert mean_batch(before, after, "frames_checked", "verify_batches") >= 8
    assert mean_batch(before, after, "frames_sent", "sign_batches") >= 8


def test_datagrams_that_wait_at_a_forward_are_tagged_in_batches(site, carrier):
    server, client = site.pair(carrier)
    address = client.forward("udp", "server/echo")
    site.start(server, client)
    application = site.udp_socket(address)
    assert sockets.echoes(application)
    datagrams = [bytes([number]) * (10 + 7 * number) for number in range(BURST)]
    before = client.counters()
    with client.process.paused():
        for datagram in datagrams:
            application.send(datagram)
    assert [application.recv(1000) for _ in datagrams] == datagrams
    assert mean_batch(before, client.counters(), "frames_sent", "sign_batches") >= 8


def test_streams_that_are_ready_together_share_a_batch(site):
    server, client = site.pair()
    address = client.forward("tcp", "server/echo")
    site.start(server, client)
    streams = [site.connect(address) for _ in range(BURST)]
    assert all(sockets.echoes(stream) for stream in streams)
    before = client.counters()
    with client.process.paused():
        for stream in streams:
            stream.sendall(b"x")
    assert all(stream.recv(1) == b"x" for stream in streams)
    assert mean_batch(before, client.counters(), "frames_sent", "sign_batches") >= 8
