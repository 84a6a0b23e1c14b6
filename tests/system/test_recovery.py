"""A dialler finds its peer again by itself: after a restart, at another address, in any year."""

import pytest

import preload
from harness import programs, sockets
from traffic import RECOVERY, Pulse, carriers, twin, wait_for_states


def test_traffic_resumes_after_the_server_is_stopped_and_started(site, carrier):
    server, client = site.pair(carrier)
    address = client.forward("udp", "server/echo")
    site.start(server, client)
    pulse = Pulse(site, address)
    pulse.wait()
    server.stop()
    client.wait_for_counter("dial_failures", 5)  # so that the backoff has grown
    server.start()
    assert pulse.wait() < RECOVERY


def test_a_reverse_tunnel_resumes_after_the_listening_end_is_killed(site, carrier):
    server, client = site.pair(carrier)
    client.service("echo", "builtin:echo")
    client.peer(server, allow="echo")
    address = server.forward("udp", "client/echo")
    site.start(server, client)
    pulse = Pulse(site, address)
    pulse.wait()
    server.kill()
    server.start()
    assert pulse.wait() < RECOVERY


def test_addresses_that_refuse_or_keep_silent_are_tried_first_and_passed_over(site, carrier):
    server, client = site.pair()
    silent = site.udp_backend() if carrier == "udp" else site.tcp_backend()
    closed = ("127.0.0.1", site.port())
    client.peer(server, address=[sockets.url(carrier, place)
                                 for place in (closed, silent.address, server.address)])
    address = client.forward("udp", "server/echo")
    site.start(server, client)
    assert Pulse(site, address).wait() < RECOVERY
    session, = carriers(client, server)[carrier]["sessions"]
    assert session["remote"] == "%s:%d" % server.address
    assert silent.wait_for(1) if carrier == "udp" else silent.accept().recv(1)


@pytest.mark.parametrize("fate", ["killed", "frozen"])
def test_traffic_fails_over_to_another_address(site, carrier, fate):
    first, client = site.pair()
    second = twin(site, first, "second")
    second.listen()
    client.peer(first, address=[sockets.url(carrier, host.address) for host in (first, second)])
    address = client.forward("udp", "server/echo")
    site.start(first, second, client)
    pulse = Pulse(site, address)
    pulse.wait()
    active, spare = (first, second) if first.counter("flows_opened") else (second, first)
    if fate == "killed":
        active.kill()
    else:
        site.enter_context(active.process.paused())
    assert pulse.wait() < RECOVERY
    assert spare.counter("flows_opened") == 1


def test_a_client_whose_clock_falls_back_to_1970_connects(site):
    server, client = site.pair()
    server.start()
    assert client.mmh("pipe", "echo", input=b"today").stdout == b"today"
    client.prefix = preload.prefix(site, "clock_1970")
    assert programs.run(*client.prefix, "date", "-u", "+%Y").stdout.startswith(b"197")
    assert client.mmh("pipe", "echo", input=b"long ago").stdout == b"long ago"
    flow = site.udp_socket(client.forward("udp", "server/echo"))
    client.start()
    wait_for_states(client, server, udp="up", tcp="up")
    assert sockets.echoes(flow)
